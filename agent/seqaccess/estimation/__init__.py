"""Attempts in, estimates out. No I/O; time is an argument."""
