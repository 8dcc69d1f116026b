"""What an outcome log says, read in one pass and in bounded memory."""
