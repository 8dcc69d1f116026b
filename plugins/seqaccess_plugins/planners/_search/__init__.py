"""The searches that the planners share."""
