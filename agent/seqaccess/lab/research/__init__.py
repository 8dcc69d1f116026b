"""Rigs for research: the `paper`'s numerical study, and an agent at each node of a `network`."""
