"""Digital image correlation with convolution finite elements, for scikit-fem."""

__version__ = "0.1.0"
