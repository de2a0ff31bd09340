"""Files in and out: images, meshes, tables and result folders."""
