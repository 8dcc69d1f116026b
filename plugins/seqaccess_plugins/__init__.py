"""The built-in plugins, found through entry points as anyone's are."""
