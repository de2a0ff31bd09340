"""Plane-stress elasticity of an orthotropic sheet whose axes are x and y."""

import numpy as np
import skfem
from scipy import sparse


@skfem.BilinearForm
def energy(u, v, w):
    def strain(field):
        return np.array([field.grad[0, 0], field.grad[1, 1], field.grad[0, 1] + field.grad[1, 0]])

    ours, theirs = strain(u), strain(v)
    return (ours[w.i] * theirs[w.j] + ours[w.j] * theirs[w.i]) / (1 + (w.i == w.j))


class Sheet:
    """Assembles once, so that the stiffness for new moduli is a sum of four matrices."""

    def __init__(self, basis: skfem.CellBasis) -> None:
        self.parts = {
            ij: energy.assemble(basis, i=ij[0], j=ij[1]) for ij in ((0, 0), (1, 1), (0, 1), (2, 2))
        }

    def stiffness(self, Ex: float, Ey: float, G: float, nu: float) -> sparse.csr_matrix:
        """`nu` is the contraction in y under a pull along x."""
        C = np.linalg.inv([[1 / Ex, -nu / Ex, 0], [-nu / Ex, 1 / Ey, 0], [0, 0, 1 / G]])
        return sum(C[ij] * part for ij, part in self.parts.items())
