"""Camera noise: a variance that grows linearly with the grey level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..correlation.measurement import Measurement
from ..support.errors import InputError

_SAMPLE = 200_000


class Noise(NamedTuple):
    """One image's noise variance, `base + slope * level`, but at least `least`."""

    base: float
    slope: float = 0.0
    least: float = 0.0

    def variance(self, level: np.ndarray) -> np.ndarray:
        """At the reference's grey levels `level`."""
        return np.maximum(self.base + self.slope * level, self.least)

    def weights(self, level: np.ndarray) -> np.ndarray:
        """Inverse variances, with a mean of one."""
        weights = 1 / np.maximum(self.variance(level.astype(float)), 1e-300)
        return weights / weights.mean()


def _fit(squares: np.ndarray, level: np.ndarray, steepness: np.ndarray) -> Noise:
    """Regress squared differences on the grey level and on the squared gradient.

    Whatever is out of register leaves a difference in proportion to the gradient, and the fit
    takes noise out in the same proportion. So the part without the gradient is the noise.
    """
    unclipped = (level > level.min()) & (level < level.max())
    if unclipped.sum() > 100:
        squares, level, steepness = squares[unclipped], level[unclipped], steepness[unclipped]
    if not (mean := squares.mean()) > 0:
        return Noise(0.0)
    middle, spread = level.mean(), level.std() or 1.0
    terms = np.column_stack(
        [level**0, (level - middle) / spread, steepness / (steepness.mean() or 1)]
    )
    expected = np.full(len(squares), mean)
    for _ in range(4):
        scaled = terms / expected[:, None]
        right = scaled.T @ np.minimum(squares / expected, 25)  # dust and hot pixels are no noise
        fitted = np.linalg.lstsq(scaled.T @ scaled, right)[0]
        expected = np.maximum(terms @ fitted, 0.05 * mean)
    typical, slope = max(fitted[0], 0.02 * mean), fitted[1] / spread
    return Noise(float(typical - slope * middle), float(slope), float(0.15 * typical))


def noise_from_residual(measurement: Measurement) -> Noise:
    """The noise that the residual shows, if both images have the same."""
    reference = measurement.reference
    squares, counts = measurement.element_residual
    if not counts.any():
        return Noise(np.nan)
    # Pass over elements with more residual than noise explains: the mesh misses detail there.
    usual = np.median(squares[counts > 0] / counts[counts > 0])
    calm = squares <= usual * (1.7 * counts + 6 * np.sqrt(counts))
    chosen = np.flatnonzero(
        np.isfinite(measurement.residual) & np.repeat(calm, reference.pixels.counts)
    )
    chosen = chosen[:: len(chosen) // _SAMPLE + 1]
    # Between pixel centres, interpolation averages some of the deformed image's noise away.
    moved = measurement.pixels.camera.to_pixels(
        measurement.pixels.cells.points.T + measurement.u[: len(measurement.pixels.nodes)].T
    )
    shifts = (moved.T - measurement.pixels.nodes)[measurement.known[: len(moved.T)]]
    kept = reference.settings.interpolation.noise_gain(shifts).mean()
    return _fit(
        measurement.residual[chosen].astype(float) ** 2 / (1 + kept),
        reference.f[chosen].astype(float),
        (reference.grad_f[:, chosen].astype(float) ** 2).sum(axis=0),
    )


def noise_from_stills(stills: Sequence[np.ndarray], region: np.ndarray) -> Noise:
    """The noise in two or more photos of a specimen at rest, within `region`."""
    if len(stills) < 2 or any(still.shape != region.shape for still in stills):
        raise InputError("To measure noise, give two or more still frames of the reference's size.")
    rows, columns = np.nonzero(region[1:-1, 1:-1])
    stride = len(rows) // _SAMPLE + 1
    around = [(1, 1), (1, 2), (1, 0), (2, 1), (0, 1)]
    samples = np.array(
        [[still[rows[::stride] + i, columns[::stride] + j] for i, j in around] for still in stills],
        float,
    )
    samples = samples[:, :, np.isfinite(samples).all(axis=(0, 1))]
    level, right, left, below, above = samples.mean(axis=0)
    flicker = samples[:, 0].mean(axis=1, keepdims=True) / level.mean()
    squares = (samples[:, 0] - flicker * level).var(axis=0, ddof=1)
    return _fit(squares, level, (right - left) ** 2 + (below - above) ** 2)
