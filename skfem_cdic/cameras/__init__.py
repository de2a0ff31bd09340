"""From the mesh's space into an image, and finding that map for a photo."""
