"""Where the agent meets code without an event loop: callers that wait, functions that block."""
