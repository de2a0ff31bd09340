"""Parts of an image that cannot show every motion: plain ground, glare, bare paint, stripes."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..support.small_matrices import smallest_eigenvalue
from ..support.threads import each
from .texture import bounding_box, shrunk, speckle_radius

_WIDEST_GAP = 6  # speckle radii; a random pattern leaves gaps up to about this wide
# Gradient energy, as a share of that in the well-speckled parts. Below the first a part is blank
# if it shows no more than noise, and below the second in any case.
_FAINT, _FLAT = 1e-2, 1e-4
_NOISE_GAIN = 0.13  # a shrunken image's gradient energy, for white noise of variance one in it
_ABOVE_NOISE = 2.5  # times that; a window of noise alone stays below it
# Cells, from where a gap is flat to just past its rim, which may stay behind as glare does. A gap
# on the specimen gets one more, as it may have stripes, whose rim is found less closely.
_MARGIN = 3
_MUCH = 0.1  # share of the region; the rims of as much distort the speckle's size


class Gaps(NamedTuple):
    """The speckle's radius, and images that are true on gaps; those are None if there is none."""

    radius: float
    blank: np.ndarray | None = None
    #: the gaps that reach the edge of the region, and so lie round the specimen, not on it
    ground: np.ndarray | None = None


def find_gaps(image: np.ndarray, region: np.ndarray, least: float) -> Gaps:
    """The gaps in `region` that are at least `least` pixels wide, and too wide to be chance."""
    gaps = _gaps(image, region, speckle_radius(image, region), least)
    if gaps.blank is None or np.count_nonzero(gaps.blank & region) < _MUCH * region.sum():
        return gaps
    rest = region & ~gaps.blank
    return _gaps(image, region, speckle_radius(image, rest), least) if rest.any() else gaps


def _gaps(image: np.ndarray, region: np.ndarray, radius: float, least: float) -> Gaps:
    factor, box = max(2, round(radius)), bounding_box(region)
    window = 2 * round(max(_WIDEST_GAP * radius, least) / factor / 2) + 1
    if min(region[box].shape) <= factor * max(window, 3):
        return Gaps(radius)
    # Shrinking first removes most of the noise, which would pass for texture.
    fy, fx = np.gradient(shrunk(image[box], factor))
    inside = region[box][::factor, ::factor][: len(fx), : fx.shape[1]].astype(np.float32)

    def products(side: int) -> np.ndarray:
        """The mean of the gradient's outer product round each cell."""
        pairs = (fx, fx), (fx, fy), (fy, fy)
        xx, xy, yy = each(lambda p: ndimage.uniform_filter(inside * p[0] * p[1], side), pairs)
        return np.array([[xx, xy], [xy, yy]]).transpose(2, 3, 0, 1)

    means, whole = products(window), ndimage.uniform_filter(inside, window, mode="constant") > 0.9
    if not whole.any():
        return Gaps(radius)
    weakest = smallest_eigenvalue(means)
    sample = weakest[whole][:: whole.size // 20_000 + 1]
    # Weighted by itself, so that a small specimen on a wide ground sets the level.
    level = min(float(sample @ sample) / max(sample.sum(), 1e-30), np.percentile(sample, 99))
    if not (whole & (weakest <= _FAINT * level)).any():
        return Gaps(radius)
    noise = _ABOVE_NOISE * _NOISE_GAIN * _noise(image[box], factor, window) / factor**2
    limit = np.clip(noise, _FLAT * level, _FAINT * level)
    blind = whole & (weakest <= limit)
    plain = blind & (np.einsum("ijkk->ij", means) <= _FAINT * level)
    # One straight edge looks like stripes, but it is the rim of something that has a pattern.
    blank = ndimage.maximum_filter(plain | (blind & ~ndimage.maximum_filter(plain, window)), window)
    # Squares miss the corners and caps of a gap, so take in the flat cells beside them.
    # Between sparse dots all is flat, so a few chance gaps take in wide patches only.
    wide = plain.sum() > _MUCH * whole.sum()
    half, reach = (3, window) if wide else (max(3, window // 2 | 1), window // 4 + 1)
    flat = ndimage.maximum_filter(np.einsum("ijkk->ij", products(half)) <= 4 * limit, half)
    blank = ndimage.binary_dilation(blank, iterations=reach, mask=flat | blank)
    if not blank.any():
        return Gaps(radius)
    blank = ndimage.binary_dilation(blank, iterations=_MARGIN)
    labels = ndimage.label(blank)[0]
    rim = ~ndimage.binary_erosion(ndimage.binary_fill_holes(inside))
    ground = blank & np.isin(labels, labels[rim])
    blank |= ndimage.maximum_filter(blank & ~ground, 3)

    def enlarged(cells: np.ndarray) -> np.ndarray:
        out = np.zeros(image.shape, bool)
        rows, columns = (
            np.minimum(np.arange(n) // factor, m - 1)
            for n, m in zip(out[box].shape, cells.shape, strict=True)
        )
        out[box] = cells[np.ix_(rows, columns)]
        return out

    return Gaps(radius, enlarged(blank), enlarged(ground))


def _noise(image: np.ndarray, factor: int, window: int) -> np.ndarray:
    """An upper bound on the noise variance round each cell; see `most_noise`."""
    mixed = np.diff(np.diff(image, 2, axis=0), 2, axis=1)
    return ndimage.uniform_filter(shrunk(np.pad(mixed**2 / 36, 1, "edge"), factor), window)
