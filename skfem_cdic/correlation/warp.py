"""The deformed image pulled back onto the reference's pixels."""

import numpy as np

from ..basis.cells import determinant, inverse
from ..threads import spread
from .pixel_kernel import project, relight, sum_grey_levels
from .pixels import PixelQuadrature
from .pooling import pool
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
        self.pixels, self.u = pixels, u
        if u.any():
            pixels.interpolate(u, self.shifts)
        else:
            self.shifts.fill(0)
        #: each element's number of pixels that stay in the image
        self.seen = np.empty(pixels.cells.count)
        camera = np.array(pixels.camera.matrix), pixels.camera.inverse, pixels.shape
        data = self.reference.weight, self.shifts, self.weight, self.seen
        spread(project, len(self.seen), pixels.starts, pixels.points, *camera, *data)
        #: each element's mean displacement gradient
        self.slopes = pixels.cells.jacobians(pixels.cells.middle, u) @ pixels.to_reference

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
        super().move(pixels, u)
        f, count = self.reference.f, pixels.cells.count
        self.interpolant.shifted(pixels.points, self.shifts, self.g)
        self.sums, self.squares = np.empty((6, count)), np.empty(count)
        spread(sum_grey_levels, count, pixels.starts, f, self.g, self.weight, self.sums)
        light = self.reference.lighting.fit(self.sums, pixels.joined)
        data = f, self.weight, self.g, self.squares
        spread(relight, count, pixels.starts, pixels.local, *light, *data)
