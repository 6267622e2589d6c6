"""The `trek` command."""
