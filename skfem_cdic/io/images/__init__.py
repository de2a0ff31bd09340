"""Photos, stacks and videos, and their order in a series."""
