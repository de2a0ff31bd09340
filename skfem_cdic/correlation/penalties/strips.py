"""An approximate inverse of mass + R, by banded Cholesky on overlapping strips.

R's condition number grows as (L / h)^8, far beyond Jacobi. But the inverse dies away within
about L, so strips that overlap by L need no coarse problem, and cost grows linearly with area.
"""

from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...support.threads import each, serial_blas
from ..quadrature.matrix import NodalMatrix
from .penalty_kernel import fill_band, substitute


class StripSolver:
    """Additive Schwarz for `matrix` + diag(`mass`), whose rows sit at the (n, 2) `points`."""

    def __init__(
        self, matrix: NodalMatrix, mass: np.ndarray, points: np.ndarray, overlap: float
    ) -> None:
        self.matrix, self.mass = matrix, mass
        coupled = np.flatnonzero(np.diff(matrix.pointers) > 1)
        self.strips = []
        if len(coupled):
            axes = np.linalg.eigh(np.cov(points[coupled].T))[1]
            across, along = np.round(points[coupled] @ axes, 3).T
            count = max(1, round(np.ptp(across) / (6 * overlap)))
            edges = np.linspace(across.min(), across.max(), count + 1)
            order = np.lexsort((across, along))
            coupled, across = coupled[order], across[order]
            self.strips = [
                coupled[(across >= low - overlap) & (across <= high + overlap)]
                for low, high in pairwise(edges)
            ]
        with serial_blas():
            self.factors = each(self._factor, [nodes for nodes in self.strips if len(nodes)])

    def _factor(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        matrix = self.matrix.pointers, self.matrix.columns, self.matrix.entries
        width = fill_band(nodes, *matrix, np.empty((0, 0)))
        if width > 500:  # a graded mesh may have a much better order than from end to end
            whole = sparse.csr_array((matrix[2][:, 0], matrix[1], matrix[0]))
            other = nodes[reverse_cuthill_mckee(whole[nodes][:, nodes], symmetric_mode=True)]
            if (narrower := fill_band(other, *matrix, np.empty((0, 0)))) < width:
                nodes, width = other, narrower
        band = np.zeros((len(nodes), width + 1))
        fill_band(nodes, *matrix, band)
        band[:, 0] += self.mass[nodes] + 1e-14 * band[:, 0]
        return nodes, linalg.cholesky_banded(band.T, True, True, False).T

    def solve(self, b: np.ndarray) -> np.ndarray:
        """The sum of the strips' solutions for the (n, 2) right-hand sides."""

        def strip(task: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            sides = np.ascontiguousarray(b[task[0]].T)
            substitute(task[1], sides[0], sides[1])
            return sides.T

        out = b * ((np.diff(self.matrix.pointers) == 1) / self.mass)[:, None]
        for (nodes, _), part in zip(self.factors, each(strip, self.factors), strict=True):
            out[nodes] += part
        return out
