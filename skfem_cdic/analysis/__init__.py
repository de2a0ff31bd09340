"""What is derived from a measurement: strain, noise, uncertainty, choices and comparisons."""
