"""The smoothing penalty R. With it, a wave of length w keeps 1 / (1 + (L / w)^(2 order))."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...basis.cells import incidence
from ...basis.rings import Rings, by_size, distinct_rows, rounded
from ...support.errors import InputError
from ...support.threads import each, serial_blas, spread
from ..lighting import ImageGrid
from ..quadrature.matrix import NodalMatrix, pattern
from ..quadrature.pixels import PixelQuadrature
from ..reference import Reference
from .penalty_kernel import add_patches
from .roughness import roughness
from .strips import StripSolver

_BATCH = 256


class Penalty:
    """R for the joined elements of `pixels`, and a preconditioner for K + R.

    R is a sum of one roughness per node, each weighted by what the image's gradients weigh
    there. So the cut-off is the same in dim and bright parts, and on coarse and fine elements.
    """

    def __init__(self, reference: Reference, pixels: PixelQuadrature, length: float) -> None:
        if not np.isfinite(pixels.shapes.locations).all():
            raise InputError(
                "Smoothing needs an element whose functions all belong to a point. Use one "
                "without bubble or hierarchical functions, or leave smoothing out."
            )
        self.length, self.order = length, reference.settings.smoothing_order
        self.metric = reference.metric
        members, count = pixels.own_functions[pixels.joined], len(pixels.shapes.locations)
        self.points = pixels.camera.to_pixels(pixels.shapes.locations.T).T
        elements = incidence(members, count)
        areas = elements.T @ pixels.areas[pixels.joined] / members.shape[1]
        #: each function's share of K, lumped, in units of `metric`
        self.mass = areas * self._texture(reference, pixels)
        self.spacing = float(np.sqrt(np.median(areas[areas > 0])))
        with serial_blas():
            self.matrix = self._assemble(self._patches(Rings(elements, self.points), areas > 0))

    @classmethod
    def reusing(
        cls,
        old: "Penalty | None",
        reference: Reference,
        pixels: PixelQuadrature,
        length: float | None,
    ) -> "Penalty | None":
        """The penalty for `length`, which is `old` if that has it."""
        if length is None:
            return None
        return old if old is not None and old.length == length else cls(reference, pixels, length)

    def _texture(self, reference: Reference, pixels: PixelQuadrature) -> np.ndarray:
        """The weighted gradient energy round each function, relative to the reference's mean."""
        grid = ImageGrid(pixels.nodes.clip(0, pixels.shape[::-1]), max(self.length, 40))
        energy = reference.element_energy * pixels.element_sum(reference.weight)
        sums = np.column_stack([energy / max(reference.energy, 1e-30), pixels.counts])
        knots = grid.at(pixels.centres).T @ (sums * pixels.joined[:, None])
        energy, count = (grid.at(self.points) @ knots).T
        return np.maximum((energy + 1) / (count + 1), 1e-3)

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

    def _assemble(self, patches: sparse.csr_array) -> NodalMatrix:
        pointers, columns = pattern(patches)
        entries = np.zeros(len(columns))
        for nodes, members in by_size(patches, np.zeros(patches.shape[0], int)):
            if members.shape[1] <= self.order:
                continue
            offsets = self.points.take(members, axis=0) - self.points[nodes, None]
            # The spacing that a square lattice of as many points and this spread would have.
            spacing = np.sqrt(6 * offsets.var(axis=1).sum(axis=1) / (members.shape[1] - 1))
            local = offsets / spacing[:, None, None]
            cutoff = 2 * np.pi * spacing / self.length
            for start in range(0, len(nodes), 64 * _BATCH):
                run = slice(start, start + 64 * _BATCH)
                first, kinds = distinct_rows(np.hstack([rounded(local[run]), rounded(cutoff[run])]))
                forms = self._forms(local[run][first], cutoff[run][first])
                terms = members[run].astype(np.int32), kinds, forms, self.mass[nodes[run]]
                spread(add_patches, len(self.points), *terms, pointers, columns, entries, grain=999)
        return NodalMatrix(pointers, columns, entries[:, None])

    def _forms(self, local: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
        def batch(k: int) -> np.ndarray:
            return roughness(local[k : k + _BATCH], self.order, cutoff[k : k + _BATCH])

        return np.concatenate(each(batch, range(0, len(local), _BATCH)))

    def __matmul__(self, u: np.ndarray) -> np.ndarray:
        # R is stiff, so rounding would let a large rigid shift leak through it.
        return (self.matrix @ (u - u[self.mass.argmax()])) @ self.metric

    @cached_property
    def _strips(self) -> StripSolver:
        overlap = max(self.length, (self.order + 1) * self.spacing)
        return StripSolver(self.matrix, np.maximum(self.mass, 0.005), self.points, overlap)

    def precondition(self, r: np.ndarray) -> np.ndarray:
        """An approximation of (K + R)^-1 r, with K lumped."""
        return self._strips.solve(r) @ np.linalg.inv(self.metric)
