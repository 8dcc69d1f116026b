"""The searches that the planners share.

Plugins are loaded whenever a program starts and numpy is slow to import, so the modules here that
need it are imported where they are used.
"""
