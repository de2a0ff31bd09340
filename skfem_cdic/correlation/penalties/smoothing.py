"""The smoothing penalty. With it, a wave of length w keeps 1 / (1 + (L / w)^(2 order))."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...basis.rings import Rings, by_size, distinct_rows, rounded
from ...support.threads import each, serial_blas, spread
from ..quadrature.matrix import pattern
from ..reference import Reference
from .penalty import Lumped
from .penalty_kernel import add_patches
from .roughness import roughness

_BATCH = 256


@dataclass(frozen=True)
class Smoothing:
    """A sum of one roughness per node, each weighted by what the image's gradients weigh there.

    So the cut-off is the same in dim and bright parts, and on coarse and fine elements.
    """

    wavelength: float
    order: int

    def assemble(self, reference: Reference) -> sparse.csr_array:
        """See `Penalty`."""
        lumped = Lumped(reference, self.wavelength)
        with serial_blas():
            patches = self._patches(Rings(lumped.elements, lumped.points), lumped.areas > 0)
            return self._sum(patches, lumped.points, lumped.mass)

    def _patches(self, rings: Rings, used: np.ndarray) -> sparse.csr_array:
        """For each used function, the fewest rings that hold enough points to show roughness."""
        nodes, depth = np.arange(len(used)), np.ones(len(used), int)
        wanted = (self.order + 1) * (self.order + 2) // 2 + self.order
        for ring in range(1, self.order + 2):
            patches = rings.around(nodes, depth)
            short = used & (np.diff(patches.indptr) < wanted)
            if ring > self.order or not short.any():
                break
            depth += short
        return patches

    def _sum(
        self, patches: sparse.csr_array, points: np.ndarray, mass: np.ndarray
    ) -> sparse.csr_array:
        pointers, columns = pattern(patches)
        entries = np.zeros(len(columns))
        for nodes, members in by_size(patches, np.zeros(patches.shape[0], int)):
            if members.shape[1] <= self.order:
                continue
            offsets = points.take(members, axis=0) - points[nodes, None]
            # The spacing that a square lattice of as many points and this spread would have.
            spacing = np.sqrt(6 * offsets.var(axis=1).sum(axis=1) / (members.shape[1] - 1))
            local = offsets / spacing[:, None, None]
            cutoff = 2 * np.pi * spacing / self.wavelength
            for start in range(0, len(nodes), 64 * _BATCH):
                run = slice(start, start + 64 * _BATCH)
                first, kinds = distinct_rows(np.hstack([rounded(local[run]), rounded(cutoff[run])]))
                forms = self._forms(local[run][first], cutoff[run][first])
                terms = members[run].astype(np.int32), kinds, forms, mass[nodes[run]]
                spread(add_patches, len(points), *terms, pointers, columns, entries, grain=999)
        return sparse.csr_array((entries, columns, pointers), (len(points),) * 2)

    def _forms(self, local: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
        def batch(k: int) -> np.ndarray:
            return roughness(local[k : k + _BATCH], self.order, cutoff[k : k + _BATCH])

        return np.concatenate(each(batch, range(0, len(local), _BATCH)))
