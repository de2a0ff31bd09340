"""Pixels that show no part of the specimen: NaN, and hot or dead ones."""

import numpy as np
from scipy import ndimage

from ..support.threads import each

_STRIP = 200  # rows
_RARE = 1e-3  # if more pixels than this share stand out, they are the pattern


def filled(image: np.ndarray) -> np.ndarray:
    """`image` in single precision, with any NaN or infinity replaced by its nearest grey level."""
    with np.errstate(over="ignore"):
        grey = np.ascontiguousarray(image, np.float32)
    if image.dtype.kind != "f" or (finite := np.isfinite(grey)).all():
        return grey
    if not finite.any():
        return np.zeros_like(grey)
    return grey[tuple(ndimage.distance_transform_edt(~finite, None, False, True))]


def _bumps(image: np.ndarray) -> np.ndarray:
    """How far each inner pixel is above the mean of the two beside it."""
    return image[:, 1:-1] - (image[:, :-2] + image[:, 2:]) / 2


def _around(image: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The eight neighbours of the flat indices `at`: along the axes, then the diagonals."""
    width = image.shape[1]
    steps = [-1, 1, -width, width, -width - 1, -width + 1, width - 1, width + 1]
    return image.ravel()[np.add.outer(steps, at)]


def stuck_pixels(image: np.ndarray) -> np.ndarray:
    """The flat indices of lone pixels far above or below all their neighbours.

    Such a pixel does not move with the specimen, and is so steep that it would pin the field.
    """
    sample = np.abs(_bumps(image[:: image.size // 100_000 + 1]))
    limit = 4 * np.percentile(sample, 95)

    def in_strip(top: int) -> np.ndarray:
        bumps = _bumps(image[top : min(top + _STRIP, len(image) - 1)])
        rows, columns = np.divmod(np.flatnonzero(np.abs(bumps) > limit), bumps.shape[1])
        at = (rows + top) * image.shape[1] + columns + 1
        level, around = image.ravel()[at], _around(image, at)
        return at[np.maximum(level - around.max(axis=0), around.min(axis=0) - level) > 0.7 * limit]

    found = np.concatenate(each(in_strip, range(1, len(image) - 1, _STRIP)))
    return found if len(found) <= _RARE * image.size else found[:0]


def mended(image: np.ndarray, stuck: np.ndarray) -> np.ndarray:
    """`image`, with the `stuck` pixels interpolated from their neighbours."""
    if not len(stuck):
        return image
    out, around = image.copy(), _around(image, stuck)
    out.ravel()[stuck] = around[:4].sum(axis=0) / 2 - around[4:].sum(axis=0) / 4
    return out
