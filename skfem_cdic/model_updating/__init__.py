"""A measurement against a simulation: comparison, boundary conditions, identification."""
