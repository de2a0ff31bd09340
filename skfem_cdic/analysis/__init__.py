"""What is derived from a measurement: strain, noise, uncertainty and choices of setting."""
