"""How much a frame's focus differs from the reference's.

Blur moves the centre of every lopsided spot a little, which reads as random displacement. Giving
the sharper photo the same blur takes that away.
"""

import numpy as np
from scipy import ndimage

from ..correlation.measurement import Measurement
from ..imaging.texture import tiles_in

_GOOD = 0.985  # a median quality that leaves nothing to gain
_BLURS = 0.6 * 1.15 ** np.arange(13)  # standard deviations in pixels; less than these does no harm
_WORTHWHILE = 0.6  # share of the misfit that a blur must remove; smoothing noise gives under half
_SIDE, _RIM, _TILES = 48, 8, 16  # pixels across a sample and of its spoilt rim, and their number


def defocus(measurement: Measurement) -> list[float]:
    """Per view, the blur that the reference lacks; negative if the frame lacks it, or else zero."""
    views = zip(measurement.reference.views, measurement.differences, strict=True)
    if np.median(measurement.quality[measurement.measured]) > _GOOD:
        return [0.0] * len(measurement.differences)
    return [_blur(view.photo.image, view.pixels.image(difference)) for view, difference in views]


def _blur(image: np.ndarray, difference: np.ndarray) -> float:
    seen = np.isfinite(difference)
    f, change = (tiles_in(a, seen, _SIDE, _TILES) for a in (image, np.nan_to_num(difference)))
    if not len(f):
        return 0.0

    def misfit(blur: float) -> float:
        pair, sharper = [f, f + change], int(blur < 0)
        pair[sharper] = ndimage.gaussian_filter(pair[sharper], (0, abs(blur), abs(blur)))
        a, b = (tiles[:, _RIM:-_RIM, _RIM:-_RIM].reshape(len(f), -1) for tiles in pair)
        a, b = (levels - levels.mean(axis=1, keepdims=True) for levels in (a, b))
        norms = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
        return float(np.median(1 - (a * b).sum(axis=1) / np.maximum(norms, 1e-30)))

    best = min([*_BLURS.tolist(), *(-_BLURS).tolist()], key=misfit)
    return best if misfit(best) < (1 - _WORTHWHILE) * misfit(0) else 0.0
