"""The built-in summaries."""
