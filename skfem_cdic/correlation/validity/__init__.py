"""Which elements and nodes count as measured."""
