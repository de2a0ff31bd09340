"""What image noise does to the measured displacement.

Its covariance is 2 sigma^2 A^-1 K A^-1, with A = K + R. That matrix is dense, so it is never
formed: synthetic noise goes through the measurement's own linear system instead, and the draws
that come out give the spread of anything derived from the displacement.
"""

from collections.abc import Iterator

import numpy as np

from ..correlation.measurement import Measurement
from ..correlation.quadrature.assembly import Q
from .noise import Noise

DRAWS = 200  # which gives each standard deviation to 5 %


def inflation(measurement: Measurement, noise: Noise) -> float:
    """The factor on the variance for noise in the gradient, which swells K but holds no signal."""
    reference = measurement.reference
    sample = slice(None, None, len(reference.f) // 50_000 + 1)
    variance = np.average(noise.variance(reference.f[sample]), weights=reference.weight[sample])
    variance = min(variance, reference.most_noise)  # the rest is in the deformed image
    share = reference.settings.interpolation.slope_gain() * variance / max(reference.energy, 1e-300)
    share = min(share, 0.7)
    return float((1 - share / 2) / (1 - share) ** 2)


def residual_variance(measurement: Measurement, noise: Noise) -> float:
    """The 2 sigma^2 for which the covariance of Q is, on average, 2 sigma^2 K."""
    reference = measurement.reference
    sample = slice(None, None, len(reference.f) // 200_000 + 1)
    weight, steepness = (
        reference.weight[sample],
        (reference.grad_f[:, sample] ** 2).sum(axis=0, dtype=float),
    )
    mean = np.average(weight * noise.variance(reference.f[sample]), weights=weight * steepness)
    return float(2 * inflation(measurement, noise) * mean)


def noise_loads(measurement: Measurement, noise: Noise, seed: int = 0) -> Iterator[np.ndarray]:
    """Endless draws of Q for pairs of images that differ by noise alone."""
    _, motion, grad_f = measurement.linearised
    variance = 2 * inflation(measurement, noise) * noise.variance(measurement.reference.f)
    weight = (motion.weight * np.sqrt(variance)).astype(np.float32)
    # Sums over many pixels are Gaussian anyway, so random signs will do, and are cheap.
    random, half = np.random.default_rng(seed), np.full(len(weight), 0.5, np.float32)
    while True:
        bits = np.unpackbits(
            np.frombuffer(random.bytes(len(weight) // 8 + 1), "u1"), count=len(weight)
        )
        yield 2 * Q.pairs(measurement.pixels, half, bits.astype(np.float32), grad_f, weight)


def error_draws(measurement: Measurement, noise: Noise, count: int = DRAWS) -> np.ndarray:
    """(functions, 2, count) errors in the displacement, as repeats of the test would give."""
    draws = np.zeros((*measurement.u.shape, count), np.float32)
    if measurement.measured.any():
        system = measurement.linearised[0]
        for k, load in zip(range(count), noise_loads(measurement, noise), strict=False):
            draws[:, :, k] = system.solve(load, 0.005)
    return draws
