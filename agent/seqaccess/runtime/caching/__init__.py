"""Filling caches, invalidating them, and sharing concurrent reads."""
