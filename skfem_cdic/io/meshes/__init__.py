"""Mesh files, and meshes for users who bring none."""
