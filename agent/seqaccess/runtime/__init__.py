"""The agent: estimate, plan, access, record."""
