"""The separate pieces of a mask."""

import numpy as np
from scipy import ndimage

_CRUMB = 0.04, 12  # a piece with a smaller share of the pixels, or fewer, is no body of its own


def pieces(white: np.ndarray) -> np.ndarray:
    """Numbers from 1, largest first, for the pieces of `white`; 0 on black and on crumbs."""
    labels, count = ndimage.label(white, np.ones((3, 3)))
    sizes = np.bincount(labels.ravel())[1:]
    order = np.argsort(-sizes, kind="stable")
    real = sizes[order] >= max(_CRUMB[0] * sizes.sum(), _CRUMB[1])
    real[:1] = True
    numbers = np.zeros(count + 1, int)
    numbers[order[real] + 1] = np.arange(1, real.sum() + 1)
    return numbers[labels]
