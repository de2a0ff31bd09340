"""A measured field and a levelled one, sampled at the same places."""

import numpy as np

from ..analysis.sampling import Sites
from ..analysis.strain import strain
from ..measuring.field import Field, measurement_of, uncertainty_of

#: a displacement (2, ...) and a strain (2, 2, ...)
Pair = tuple[np.ndarray, np.ndarray]


def _sample(sites: Sites, nodal: np.ndarray) -> Pair:
    value, gradient = sites.sample(nodal)
    return value, strain(gradient)


def differences(field: Field, levelled: np.ndarray, sites: Sites, sigmas: bool) -> Pair:
    """Measured minus `levelled`, in standard deviations if `sigmas`."""
    value, tensor = _sample(sites, measurement_of(field).u - levelled)
    spreads = sites.spreads(uncertainty_of(field).draws) if sigmas else (1, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return value / spreads[0], tensor / spreads[1]


def side_by_side(field: Field, levelled: np.ndarray, sites: Sites) -> list[Pair]:
    """Measured, levelled, their difference, and that in standard deviations."""
    both = [_sample(sites, nodal) for nodal in (measurement_of(field).u, levelled)]
    return both + [differences(field, levelled, sites, sigmas) for sigmas in (False, True)]
