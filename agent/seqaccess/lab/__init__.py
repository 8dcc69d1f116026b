"""Demos, simulations and reports."""
