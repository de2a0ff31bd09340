"""What a penalty is, and the sum R of a list of them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from ...basis.cells import incidence
from ..image_grid import ImageGrid
from ..quadrature.matrix import product
from ..reference import Reference
from .strips import StripSolver

_LEAST_SPACING = 40  # pixels; the gradient energy of less is too ragged to weight by
_LEAST_ENERGY = 1e-3  # of the mean, so that a penalty still holds a part with no texture
_LEAST_MASS = 0.005  # pixels; keeps the preconditioner definite at a node that has none
_LEAST_OVERLAP = 5  # node spacings: the reach of one row of R


class Penalty(Protocol):
    """Adds U R U to the squared residual that the solve minimises."""

    @property
    def wavelength(self) -> float:
        """The length in pixels over which it ties nodes together; 0 if that is not known."""

    def assemble(self, reference: Reference) -> sparse.bsr_matrix | sparse.csr_array:
        """R on the joined elements: BSR with a block for each pair of functions.

        Or CSR with one number for each pair, to be multiplied by `reference.metric`. That kind
        must not resist a uniform shift.
        """


def wavelength_of(penalties: Sequence[Penalty]) -> float:
    """The longest."""
    return max((penalty.wavelength for penalty in penalties), default=0.0)


class Lumped:
    """K, as a `mass` at each function's place in the image, in units of `reference.metric`."""

    def __init__(self, reference: Reference, wavelength: float) -> None:
        view, pixels, joined = reference.views[0], reference.pixels, reference.joined
        members = pixels.own_functions[joined]
        self.points = pixels.camera.to_pixels(np.nan_to_num(pixels.locations).T).T
        self.elements = incidence(members, len(self.points))
        self.areas = self.elements.T @ pixels.areas[joined] / members.shape[1]
        # The weighted gradient energy round each function, relative to the reference's mean.
        grid = ImageGrid(pixels.nodes.clip(0, pixels.shape[::-1]), max(wavelength, _LEAST_SPACING))
        energy = view.texture.element_energy * pixels.element_sum(view.weight)
        sums = np.column_stack([energy / max(view.texture.energy, 1e-30), pixels.counts])
        energy, count = (
            grid.at(self.points) @ (grid.at(pixels.centres).T @ (sums * joined[:, None]))
        ).T
        self.mass = self.areas * np.maximum((energy + 1) / (count + 1), _LEAST_ENERGY)


class PenaltySum:
    """R for some `penalties`, which may be none, and a preconditioner for K + R."""

    def __init__(self, reference: Reference, penalties: Sequence[Penalty]) -> None:
        self.reference, self.penalties = reference, tuple(penalties)
        matrices = [penalty.assemble(reference) for penalty in penalties]
        self.blocks = [matrix for matrix in matrices if matrix.format == "bsr"]
        self.scalars = [matrix for matrix in matrices if matrix.format != "bsr"]

    def __matmul__(self, u: np.ndarray) -> np.ndarray:
        # R is stiff, so rounding would let a large rigid shift leak through it.
        alike = (product(R, u - u[self._anchor]) @ self.reference.metric for R in self.scalars)
        return sum([*alike, *(product(R, u) for R in self.blocks)], np.zeros(1))

    @cached_property
    def _anchor(self) -> int:
        return int(self._lumped.mass.argmax())

    @cached_property
    def _lumped(self) -> Lumped:
        return Lumped(self.reference, wavelength_of(self.penalties))

    @cached_property
    def _strips(self) -> StripSolver:
        lumped, metric = self._lumped, self.reference.metric
        mass = np.maximum(lumped.mass, _LEAST_MASS)
        spacing = np.median(lumped.areas[lumped.areas > 0]) ** 0.5
        if not self.blocks:
            overlap = max(wavelength_of(self.penalties), _LEAST_OVERLAP * spacing)
            return StripSolver(sum(self.scalars[1:], self.scalars[0]), mass, lumped.points, overlap)
        whole = sum(
            R.tocsr() for R in [*self.blocks, *(sparse.kron(R, metric) for R in self.scalars)]
        )
        points = lumped.points.repeat(len(metric), axis=0)
        return StripSolver(whole, np.outer(mass, metric.diagonal()).ravel(), points, np.inf)

    def precondition(self, r: np.ndarray) -> np.ndarray:
        """An approximation of (K + R)^-1 r, with K lumped."""
        if self.blocks:
            return self._strips.solve(r.reshape(-1, 1)).reshape(r.shape)
        return self._strips.solve(r) @ np.linalg.inv(self.reference.metric)
