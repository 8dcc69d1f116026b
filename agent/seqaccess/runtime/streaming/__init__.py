"""Values that arrive piece by piece: receiving them, and going on from another resource."""
