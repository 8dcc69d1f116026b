"""Readers of the logs, measurements and topologies that people bring to a simulation.

Each says in notes what it took from a file, and refuses one that it does not understand.
"""
