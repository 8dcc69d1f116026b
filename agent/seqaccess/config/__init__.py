"""From a TOML file to a validated model to an agent."""
