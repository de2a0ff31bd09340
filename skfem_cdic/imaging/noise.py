"""Camera noise: a variance that grows linearly with the grey level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError

SAMPLE = 200_000  # pixels, which give the variance to under 1 %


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
        return (weights / weights.mean()).astype(np.float32)


def fit_noise(squares: np.ndarray, level: np.ndarray, steepness: np.ndarray) -> Noise:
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


def noise_from_stills(stills: Sequence[np.ndarray], region: np.ndarray) -> Noise:
    """The noise in two or more photos of a specimen at rest, within `region`."""
    if len(stills) < 2 or any(still.shape != region.shape for still in stills):
        raise InputError("To measure noise, give two or more still frames of the reference's size.")
    rows, columns = np.nonzero(region[1:-1, 1:-1])
    stride = len(rows) // SAMPLE + 1
    around = [(1, 1), (1, 2), (1, 0), (2, 1), (0, 1)]
    samples = np.array(
        [[still[rows[::stride] + i, columns[::stride] + j] for i, j in around] for still in stills],
        float,
    )
    samples = samples[:, :, np.isfinite(samples).all(axis=(0, 1))]
    level, right, left, below, above = samples.mean(axis=0)
    flicker = samples[:, 0].mean(axis=1, keepdims=True) / level.mean()
    squares = (samples[:, 0] - flicker * level).var(axis=0, ddof=1)
    return fit_noise(squares, level, (right - left) ** 2 + (below - above) ** 2)
