"""Images as functions: the camera, grey-level interpolation and synthetic speckle."""
