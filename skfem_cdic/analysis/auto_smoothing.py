"""Choose the smoothing length that should give the least error in strain."""

import logging
from dataclasses import replace
from itertools import islice

import numpy as np

from ..correlation.measurement import Measurement
from ..correlation.penalties.penalty import PenaltySum
from ..correlation.penalties.smoothing import Smoothing
from ..correlation.reference import Reference
from .strain import strain
from .uncertainty import Uncertainty

logger = logging.getLogger(__name__)

_RATIO = 1.35  # between the lengths tried; a parabola through three finds the best
_SAMPLE = 10_000  # elements, or elements times draws, which give a risk to about 1 %
_TOWARDS_CORNERS = 0.55  # near the Gauss points


def pilot_length(reference: Reference) -> float:
    """A length that steadies the solve but removes next to no signal."""
    size = np.sqrt(np.median(reference.pixels.areas) * (1 + reference.cells.simplex))
    return float(max(2 * size, 7 * reference.speckle_radius))


def choose_length(pilot: Measurement, uncertainty: Uncertainty) -> float:
    """The length that minimises Stein's unbiased estimate of the squared strain error.

    How far a smoother field strays from the `pilot` is its bias plus noise. Sending noise alone
    through both filters tells the two apart.
    """
    *others, smoothing = pilot.penalties
    assert isinstance(smoothing, Smoothing)
    first, pixels, cells = pilot.system, pilot.pixels, pilot.reference.cells
    chosen = np.flatnonzero(pilot.measured)
    X = cells.middle + _TOWARDS_CORNERS * (cells.vertices - cells.middle)
    within, X = cells.tile(X, chosen[:: len(chosen) // _SAMPLE + 1])
    slopes, weights = pilot.shapes.matrices(within, X)[1:], np.sqrt(pixels.areas[within])
    # Fewer elements average less, so they need more draws, which they can afford.
    count = int(np.clip(_SAMPLE // len(chosen), 2, 16))
    loads = list(islice(uncertainty.loads(), count))
    views = zip(pilot.sensitivities, pilot.residuals, strict=True)
    pull = -sum(view.load(0.0, np.nan_to_num(residual)) for view, residual in views)
    # At convergence the penalty balances the pull of all pixels.
    pull = np.where(pilot.known[:, None], first.R @ pilot.u, pull)

    def strains(u: np.ndarray) -> np.ndarray:
        gradient = np.array([(slope @ u[:, : cells.dim]).T for slope in slopes])
        return strain(gradient).reshape(-1, len(weights)) * weights

    pilot_noise = np.array([strains(first.solve(load, 0.01)) for load in loads])
    lengths, risks, scale = [smoothing.wavelength], [float((pilot_noise**2).sum() / count)], None
    longest = 1.5 * np.ptp(pixels.nodes[pilot.known[: len(pixels.nodes)]], axis=0).max()
    while lengths[-1] < longest and np.argmin(risks) > len(risks) - 3:
        lengths.append(lengths[-1] * _RATIO)
        penalties = *others, replace(smoothing, wavelength=lengths[-1])
        system = replace(first, R=PenaltySum(pilot.reference, penalties))
        change = system.solve(pull - system.R @ pilot.u, 0.002)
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
