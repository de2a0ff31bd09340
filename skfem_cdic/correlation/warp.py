"""The deformed image pulled back onto the reference's pixels."""

import numpy as np

from ..basis.cells import determinant, inverse
from ..support.threads import each
from .pixel_kernel import project, relight, sum_grey_levels
from .quadrature.assembly_kernel import Expansion, interpolate
from .quadrature.pixels import PixelQuadrature
from .quadrature.pooling import pool
from .reference import Reference

_TURN_AREA = 32**2  # pixels over which the deformation gradient is averaged


class Motion:
    """Where the reference's pixels go under a displacement. The arrays are reused."""

    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        self.shifts = np.empty_like(reference.pixels.points)
        self.weight = np.empty(len(reference.pixels), np.float32)

    def move(self, pixels: PixelQuadrature, u: np.ndarray) -> None:
        """Apply the (functions, 2) displacement `u` of the basis behind `pixels`."""
        self.pixels, self.u = pixels, np.ascontiguousarray(u)
        #: each element's number of pixels that stay in the image
        self.seen = np.empty(pixels.cells.count)
        self._move(pixels.runs())

    def _move(self, runs: list[tuple[int, int]]) -> None:
        # One pass does every step for a run of elements while its pixels are in the cache.
        pixels = self.pixels
        expansion = pixels.expansion if self.u.any() else None
        each(lambda run: self._move_run(run[0], run[1], expansion), runs)
        #: each element's mean displacement gradient
        self.slopes = pixels.cells.jacobians(pixels.cells.middle, self.u) @ pixels.to_reference

    def _move_run(self, first: int, last: int, expansion: Expansion | None) -> None:
        pixels = self.pixels
        if expansion is None:
            self.shifts[:, pixels.starts[first] : pixels.starts[last]] = 0
        else:
            interpolate(first, last, expansion, self.u, self.shifts)
        camera = np.array(pixels.camera.matrix), pixels.camera.inverse, pixels.shape
        data = self.reference.weight, self.shifts, self.weight, self.seen
        project(first, last, pixels.starts, pixels.points, *camera, *data)

    def turns(self, trusted: np.ndarray) -> np.ndarray:
        """Per element, the matrix that takes grad f to the gradient of g: F^-T.

        It fades to the identity below 5 % of strain or rotation, where it would cost time and
        gain nothing. Being continuous in u, it leaves the result independent of the first guess.
        """
        turns = np.tile(np.eye(2), (len(trusted), 1, 1))
        if not (np.einsum("nij,nij->n", self.slopes, self.slopes)[trusted] > 0.05**2).any():
            return turns
        weights = self.pixels.areas * np.where(trusted, 1, 1e-3)
        sums = np.column_stack([weights, weights[:, None] * self.slopes.reshape(-1, 4)])
        sums = pool(self.pixels, sums, _TURN_AREA)
        slopes = (sums[:, 1:] / np.maximum(sums[:, :1], 1e-30)).reshape(-1, 2, 2)
        share = np.clip(np.sqrt(np.einsum("nij,nij->n", slopes, slopes)) / 0.05 - 1, 0, 1)
        active = np.flatnonzero((share > 0) & (determinant(np.eye(2) + slopes) > 0.1))
        full = np.swapaxes(inverse(np.eye(2) + slopes[active]), 1, 2)
        turns[active] += share[active, None, None] * (full - np.eye(2))
        return turns


class Warp(Motion):
    """g(X + u(X)), corrected for lighting, and its sums over each element."""

    def __init__(self, reference: Reference, image: np.ndarray) -> None:
        super().__init__(reference)
        self.interpolant = reference.settings.interpolation(image)
        self.g = np.empty_like(self.weight)

    def move(self, pixels: PixelQuadrature, u: np.ndarray) -> None:
        count = pixels.cells.count
        self.sums, self.squares = np.empty((6, count)), np.empty(count)
        super().move(pixels, u)
        self.light = self.reference.lighting.fit(self.sums, pixels.joined)
        self._relight(pixels.runs())

    def refresh(self, u: np.ndarray, runs: list[tuple[int, int]]) -> None:
        """As `move`, for a `u` that differs only in these `runs` of elements."""
        self.u = u
        self._move(runs)
        self._relight(runs)

    def _relight(self, runs: list[tuple[int, int]]) -> None:
        data = *self.light, self.reference.f, self.weight, self.g, self.squares
        each(lambda run: relight(*run, self.pixels.starts, self.pixels.local, *data), runs)

    def _move_run(self, first: int, last: int, expansion: Expansion | None) -> None:
        super()._move_run(first, last, expansion)
        starts = self.pixels.starts
        self.interpolant.sample_run(
            starts[first], starts[last], self.pixels.points, self.shifts, self.g
        )
        sum_grey_levels(first, last, starts, self.reference.f, self.g, self.weight, self.sums)
