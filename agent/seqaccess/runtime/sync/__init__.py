"""The agent for callers that have no event loop."""
