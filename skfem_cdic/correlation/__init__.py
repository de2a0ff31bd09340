"""Measuring displacement: the forms K and Q, a first guess, and Gauss-Newton."""
