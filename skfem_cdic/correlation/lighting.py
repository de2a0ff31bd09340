"""Brightness and contrast, as smooth fields that map the deformed image onto the reference."""

import numpy as np
from scipy import linalg, sparse

from .quadrature.pixels import PixelQuadrature

_SPACING = 40.0  # pixels; finer would start to absorb the speckle's own signal
_MOST_KNOTS = 3000


class ImageGrid:
    """Bilinear functions on a square grid over the (n, 2) pixel positions `points`."""

    def __init__(self, points: np.ndarray, spacing: float) -> None:
        self.low, extent = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1)
        spacing = max(spacing, np.sqrt(extent.prod() / _MOST_KNOTS))
        self.cells = np.maximum(np.rint(extent / spacing), 1).astype(int)
        self.width = extent / self.cells
        # The short side runs fastest, which keeps matrices on the grid narrowly banded.
        self.sides = np.sort(self.cells + 1)[::-1]
        self.strides = np.array([self.sides[1], 1])[:: 1 if self.cells[0] >= self.cells[1] else -1]

    def at(self, points: np.ndarray) -> sparse.csr_array:
        """The matrix from values at the knots to values at `points`."""
        scaled = ((points - self.low) / self.width).clip(0, self.cells)
        cell = np.minimum(scaled.astype(int), self.cells - 1)
        x, y = (scaled - cell).T
        shares = np.column_stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y])
        knots = (cell @ self.strides)[:, None] + [0, *self.strides, self.strides.sum()]
        pointers = 4 * np.arange(len(points) + 1)
        shape = len(points), self.sides.prod()
        return sparse.csr_array((shares.ravel(), knots.ravel(), pointers), shape)

    def bending(self) -> sparse.coo_array:
        """The sum of squared second differences, as a matrix on the knots."""
        total = 0
        for orders, weight in (((2, 0), 1), ((1, 1), 2), ((0, 2), 1)):
            parts = []
            for size, order in zip(self.sides, orders, strict=True):
                difference = sparse.eye_array(size, format="csr")
                for _ in range(order):
                    difference = difference[1:] - difference[:-1]
                parts.append(difference.T @ difference)
            total = total + weight * sparse.kron(*parts, "csr")
        return sparse.coo_array(total)


class Lighting:
    """Fits gain and offset to the elements' grey-level statistics.

    The gain is a ratio of standard deviations. Unlike a regression slope, that is right even
    while the images are still out of register.
    """

    def __init__(self, pixels: PixelQuadrature, mode: str) -> None:
        self.pixels, self.mode = pixels, mode
        if mode != "local":
            return
        in_view = pixels.nodes.clip(0, pixels.shape[::-1])
        size = np.sqrt(np.percentile(pixels.counts[pixels.counts > 0], 90))
        grid = ImageGrid(in_view, max(_SPACING, 1.5 * size))
        self.to_nodes, self.to_centres = grid.at(in_view), grid.at(pixels.centres)
        # The normal equations in LAPACK's lower band storage, as a linear map of the weights.
        knots, rows = self.to_centres.shape[1], 2 * grid.sides[1] + 1
        index, share = self.to_centres.indices.reshape(-1, 4), self.to_centres.data.reshape(-1, 4)
        i, j = np.triu_indices(4)
        place = abs(index[:, i] - index[:, j]) * knots + np.minimum(index[:, i], index[:, j])
        parts = (share[:, i] * share[:, j]).ravel(), place.ravel(), 10 * np.arange(len(index) + 1)
        self.to_bands = sparse.csc_array(parts, (rows * knots, len(index)))
        bending = sparse.tril(grid.bending())
        self.bands = np.zeros((rows, knots))
        self.bands[bending.row - bending.col, bending.col] = 0.01 * bending.data
        self.bands[0] += 1e-5
        self.bands *= grid.width.prod()

    def fit(self, sums: np.ndarray, joined: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gain and offset in each element, on [1, xi, eta, xi eta], from `sum_grey_levels`."""
        pixels = self.pixels
        gain, offset = np.ones(len(pixels.nodes)), np.zeros(len(pixels.nodes))
        count = np.maximum(sums[0], 1e-9)
        f, g, ff, gg, fg = sums[1:] / count
        spread_f, spread_g = (np.sqrt(np.maximum(v, 0)) for v in (ff - f * f, gg - g * g))
        both = spread_f * spread_g
        sound = joined & (spread_f > 1e-5 * abs(f)) & (spread_g > 1e-5 * abs(g)) & (count > 2)
        if self.mode != "none" and sound.any():
            with np.errstate(all="ignore"):
                # Elements that do not match, such as glare, get next to no say.
                trust = np.clip((fg - f * g) / both, 0.05, 1) ** 6
                trust *= np.minimum(both / np.median(both[sound]), 1)
                ratio = np.where(sound, np.log(spread_f / spread_g), 0)
            weights = np.where(sound, count * trust, 0)
            weights *= count[sound].sum() / weights.sum()
            factor = None
            if self.mode == "local":
                bands = self.bands + (self.to_bands @ weights).reshape(self.bands.shape)
                factor = linalg.cholesky_banded(bands, lower=True, check_finite=False)
            at_nodes, at_centres = self._smooth(ratio, weights, factor)
            gain = np.exp(at_nodes)
            # Scale about the mean level, or a high pedestal would magnify the gain's ripples.
            pivot = np.average(g, weights=weights)
            offset = self._smooth(f - np.exp(at_centres) * (g - pivot), weights, factor)[0]
            offset -= gain * pivot
        corners = pixels.cells.corners
        return gain[corners] @ pixels.linear, offset[corners] @ pixels.linear

    def _smooth(
        self, values: np.ndarray, weights: np.ndarray, factor: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        mean = (weights * values).sum() / weights.sum()
        if factor is None:
            return np.full(len(self.pixels.nodes), mean), np.full(len(values), mean)
        right = self.to_centres.T @ (weights * (values - mean))
        knots = mean + linalg.cho_solve_banded((factor, True), right, check_finite=False)
        return self.to_nodes @ knots, self.to_centres @ knots
