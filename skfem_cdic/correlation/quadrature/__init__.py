"""Sums over a mesh's pixels: the quadrature, and the forms K and Q."""
