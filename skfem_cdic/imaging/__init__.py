"""Grey levels: interpolation, texture and defects. Nothing here knows of the mesh."""
