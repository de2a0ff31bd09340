"""The arrays of format version 1, as the present version has them."""

import numpy as np

from ...correlation.validity.reasons import Reason


def frame(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """It kept no reasons, but the quality tells most of them apart."""
    quality, corner = arrays["quality"], arrays["residual_corner"]
    cases = [arrays["measured"], np.isnan(quality), quality == 0]
    reasons = [Reason.MEASURED, Reason.OUT_OF_VIEW, Reason.NO_TEXTURE]
    return arrays | {
        "reason": np.select(cases, reasons, Reason.MISMATCH).astype(np.uint8),
        "residual": arrays["residual"].astype(np.float32) * np.float32(arrays["residual_unit"]),
        "residual_box": np.column_stack([corner, corner + arrays["residual"].shape]),
    }


def update(
    arrays: dict[str, np.ndarray], count: int
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Images, sources and drift. It replaced the reference in all elements, and kept no drift."""
    return [arrays["reference"]], np.ones(count, int), np.zeros((1, count))
