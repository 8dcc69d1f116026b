"""What is known of keys: where each was found, how they are shared out, and how many nobody has."""
