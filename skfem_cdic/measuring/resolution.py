"""Whether a field has detail that its mesh is too coarse for."""

import numpy as np

from ..correlation.measurement import Measurement
from ..correlation.validity.reasons import Reason

_BENT = 0.2  # pixels by which an element departs from its neighbours' uniform strain
_ROUGH = 2.5  # times the median squared residual
_ENOUGH = 4, 0.005  # elements, and share of the measured ones; fewer are a blemish


def is_unresolved(measurement: Measurement) -> bool:
    """Whether it bends sharply just where the photos stop agreeing, as at a notch or a band.

    An occlusion or the specimen's edge leaves the field beside it smooth.
    """
    pixels, measured = measurement.pixels, measurement.measured
    if not measurement.converged:
        return False
    incidence, slopes = (
        pixels.cells.incidence,
        pixels.slopes(measurement.u).reshape(len(measured), -1),
    )
    sums = incidence @ (incidence.T @ (np.column_stack([slopes, measured]) * measured[:, None]))
    bend = np.linalg.norm(slopes - sums[:, :-1] / np.maximum(sums[:, -1:], 1), axis=1)
    squares, counts = measurement.element_residuals.sum(axis=0)
    residual = squares / np.maximum(counts, 1)
    poor = (residual > _ROUGH * np.median(residual[measured])) | (
        measurement.reasons == Reason.MISMATCH
    )
    steep = measured & pixels.cells.touching(poor) & (bend * np.sqrt(pixels.areas) > _BENT)
    return bool(steep.sum() >= max(_ENOUGH[0], _ENOUGH[1] * measured.sum()))
