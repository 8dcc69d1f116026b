"""What a gateway tells of itself: figures, metrics and the status page."""
