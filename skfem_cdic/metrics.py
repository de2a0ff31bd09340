"""Errors against a known answer, and the DIC Challenge 2.0 measures for its star images."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .support.errors import InputError
from .synthetic import star_period

__all__ = [
    "StarMetrics",
    "measurement_resolution",
    "mei",
    "relative_l2",
    "rmse",
    "spatial_resolution",
    "star_metrics",
]


def rmse(measured: ArrayLike, exact: ArrayLike) -> float:
    """The root-mean-square error. Like the rest, it is NaN if any value is."""
    return float(np.sqrt(np.mean(np.square(np.subtract(measured, exact, dtype=float)))))


def relative_l2(measured: ArrayLike, exact: ArrayLike, weights: ArrayLike = 1.0) -> float:
    """The error's L2 norm over the exact field's. `weights` are for unevenly spread samples."""
    error, exact = np.broadcast_arrays(np.subtract(measured, exact, dtype=float), exact)
    return float(np.sqrt(np.sum(weights * error**2) / np.sum(weights * exact**2.0)))


def spatial_resolution(periods: ArrayLike, amplitude: ArrayLike, loss: float = 0.1) -> float:
    """The shortest period that is measured with no more than `loss` of its amplitude missing.

    `amplitude` is measured over true. It is fitted by a polynomial of order 12 in the period,
    leaving out any NaN. The result is NaN if the fit stays low at long periods.
    """
    periods, amplitude = np.asarray(periods, float), np.asarray(amplitude, float)
    known = np.isfinite(amplitude)
    if known.sum() < 26:
        raise InputError("A spatial resolution needs the amplitude at 26 periods or more.")
    fit = np.polynomial.Chebyshev.fit(periods[known], amplitude[known], 12)
    grid = np.linspace(fit.domain[0], fit.domain[1], 20_001)
    reached = fit(grid) >= 1 - loss
    return float(grid[reached.argmax()]) if reached[-5000:].mean() > 0.5 else np.nan


def measurement_resolution(noise: ArrayLike) -> float:
    """The standard deviation of displacements that are noise alone, leaving out any NaN."""
    return float(np.nanstd(np.asarray(noise, float)))


def mei(spatial: float, measurement: float) -> float:
    """The metrological efficiency indicator: the two resolutions' product. Lower is better."""
    return spatial * measurement


class StarMetrics(NamedTuple):
    """In pixels, and pixels squared."""

    spatial_resolution: float
    measurement_resolution: float
    mei: float


def star_metrics(
    noisy: Callable[[np.ndarray], np.ndarray],
    *,
    clean: Callable[[np.ndarray], np.ndarray] | None = None,
    noise_floor: Callable[[np.ndarray], np.ndarray] | None = None,
) -> StarMetrics:
    """The measures on the middle row of a 2000 x 501 star.

    Each argument is a field's `displacement`: for Star 2, and either for Star 1 (`clean`) or for
    the reference against the undeformed `noise_floor` image.
    """
    against = clean or noise_floor
    if against is None or (clean and noise_floor):
        raise InputError("Give either the clean star's result or the noise floor's.")
    row = np.array([np.arange(2000.0), np.full(2000, 250.0)])
    v = noisy(row)[1]
    noise = measurement_resolution(against(row)[1] - (v if clean else 0))
    length = spatial_resolution(star_period(row[0]), v / 0.5)
    return StarMetrics(length, noise, mei(length, noise))
