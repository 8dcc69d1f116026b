"""The processes that serve: one worker, or several under a supervisor."""
