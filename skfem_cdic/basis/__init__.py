"""Convolution finite elements on any straight-sided mesh. Knows nothing of images."""
