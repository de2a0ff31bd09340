"""Choose the smoothing length that should give the least error in strain."""

import copy
import logging
from itertools import islice

import numpy as np

from ..correlation.measurement import Measurement
from ..correlation.penalties.smoothing import Penalty
from ..correlation.quadrature.assembly import Q
from ..correlation.reference import Reference
from .noise import Noise
from .sampling import element_strain_matrices
from .uncertainty import noise_loads

logger = logging.getLogger(__name__)

_RATIO = 1.35


def pilot_length(reference: Reference) -> float:
    """A length that steadies the solve but removes next to no signal."""
    pixels = reference.pixels
    size = np.sqrt(np.median(pixels.areas) * (1 + pixels.cells.simplex))
    return float(max(2 * size, 7 * reference.grain))


def choose_length(pilot: Measurement, noise: Noise) -> float:
    """The length that minimises Stein's unbiased estimate of the squared strain error.

    How far a smoother field strays from the `pilot` is its bias plus noise. Sending noise alone
    through both filters tells the two apart.
    """
    assert pilot.smoothing is not None
    first, motion, grad_f = pilot.linearised
    (by_x, by_y), areas = element_strain_matrices(pilot)
    reference, pixels = pilot.reference, pilot.pixels
    # Fewer elements average less, so they need more draws, which they can afford.
    count = int(np.clip(10_000 // pilot.measured.sum(), 2, 16))
    loads = list(islice(noise_loads(pilot, noise), count))
    pull = -Q.pairs(pixels, 0.0, np.nan_to_num(pilot.residual), grad_f, motion.weight)
    if first.penalty is not None:  # at convergence the penalty balances the pull of all pixels
        pull = np.where(pilot.known[:, None], first.penalty @ pilot.u, pull)

    def strains(u: np.ndarray) -> np.ndarray:
        shear = (by_y @ u[:, 0] + by_x @ u[:, 1]) / np.sqrt(2)
        return np.array([by_x @ u[:, 0], by_y @ u[:, 1], shear]) * np.sqrt(areas)

    pilot_noise = np.array([strains(first.solve(load, 0.01)) for load in loads])
    lengths, risks = [pilot.smoothing], [float((pilot_noise**2).sum() / count)]
    system, scale = copy.copy(first), None
    longest = 1.5 * np.ptp(pixels.nodes[pilot.known[: len(pixels.nodes)]], axis=0).max()
    while lengths[-1] < longest and np.argmin(risks) > len(risks) - 3:
        lengths.append(lengths[-1] * _RATIO)
        system.penalty = Penalty(reference, pixels, lengths[-1])
        change = system.solve(pull - system.penalty @ pilot.u, 0.002)
        strayed = (strains(change) ** 2).sum(axis=0)
        left = np.array([strains(system.solve(load, 0.01)) for load in loads])
        removed = ((left - pilot_noise) ** 2).sum(axis=1)
        if scale is None:
            # Real noise is not quite white. Most of the finest band is noise, so it calibrates.
            scale = float(np.clip(np.median(strayed) / max(np.median(removed), 1e-300), 1, 10))
            risks[0] *= scale
        risks.append(float(strayed.sum() + scale * ((left**2).sum() - removed.sum()) / count))
    logger.debug("Lengths %s have the risks %s.", np.round(lengths), risks)
    best = int(np.argmin(risks))
    if not 0 < best < len(risks) - 1:
        return lengths[best]
    before, here, after = risks[best - 1 : best + 2]
    return lengths[best] * _RATIO ** (0.5 * (before - after) / (before - 2 * here + after))
