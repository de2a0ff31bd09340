"""The displacements in a solver's result files."""
