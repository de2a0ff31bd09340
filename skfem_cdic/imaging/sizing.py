"""The element size that suits a photo."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .gaps import find_gaps
from .photo import Photo
from .texture import bounding_box, most_noise, speckle_radius

_RADII, _LEAST_RADII = 8, 3.5  # elements this wide hold sixteen spots of a dense pattern, and three
# The finest mesh has this noise in its strain: the gain, times the image's noise over its gradient,
# over the squared size.
_STRAIN_NOISE, _STRAIN_GAIN = 2.5e-3, 6
_SCATTER, _SCATTER_GAIN = 0.05, 2.5  # the same for a node, in pixels; a faint pattern needs more
_FINEST = 10  # pixels
_LEAST = 16  # pixels; in fewer, noise outweighs what a finer mesh resolves
_UNEVEN = 0.19  # neighbours' energies differ by this share where each holds several dots
_UNMARKED = 80  # percentile of the squares; a wire or an edge may run through the rest
_DENSE = 0.9  # share of the gradient energy; if dense patches hold it, the rest is ground
_STEEP, _CROWDED = 0.03, 0.45  # share of the steepest slopes' energy, and of a patch that has it
_SCATTERED = 0.3  # share of the pattern in its largest patch, below which it is lone dots
_ACROSS = 4  # elements across the image, or across a small part


class Sizes(NamedTuple):
    """Of an element, in pixels."""

    #: enough for a few of the pattern's features, yet a fraction of the specimen
    usual: int
    #: the least that the pattern and the noise allow, for a field with steep detail
    finest: int


def suitable_sizes(image: np.ndarray, region: np.ndarray | None = None) -> Sizes:
    """For the part of `image` that is in `region`."""
    region = np.ones(image.shape, bool) if region is None else region
    if not region.any():
        return Sizes(_LEAST, _LEAST)
    box = bounding_box(region)
    largest = min(image.shape) // _ACROSS
    levels = Photo.of(image, region).image[box]
    region = region[box]
    if min(levels.shape) < 3:
        return Sizes(_LEAST, _LEAST)
    energy = np.square(np.gradient(levels)).sum(axis=0)
    gaps, thickness = find_gaps(levels, region, 0), np.inf
    radius, sparse = gaps.radius, False
    if gaps.blank is not None and (region & ~gaps.blank).any():
        specimen = _dense(energy, region & ~gaps.blank, radius)
        if energy[specimen].sum() > _DENSE * energy[region & ~gaps.blank].sum():
            region = specimen
            thickness = 4 * ndimage.distance_transform_edt(np.pad(region[::2, ::2], 1)).max()
        else:
            radius = speckle_radius(levels, region)
            patches = np.bincount(ndimage.label(region & ~gaps.blank)[0].ravel())[1:]
            sparse = bool(patches.max() < _SCATTERED * patches.sum())
            largest = min(image.shape) // (_ACROSS - sparse)  # too few dots to spare any
    inner = np.flatnonzero(ndimage.binary_erosion(region, np.ones((3, 3))))
    noise = most_noise(levels, inner) / max(energy[region].mean() / 2, 1e-30) if len(inner) else 1
    least = max(np.sqrt(_STRAIN_GAIN * noise**0.5 / _STRAIN_NOISE), _LEAST_RADII * radius, _FINEST)
    size = max(_LEAST, 2 * round(_RADII / 2 * radius))
    size = int(np.clip(2 * round(_SCATTER_GAIN * noise**0.5 / _SCATTER / 2), size, 2 * size))
    # Strong marks count as no more than a dot does.
    energy = np.minimum(energy, np.percentile(energy[region][:: region.size // 100_000 + 1], 99))
    sizes = np.unique(2 * np.rint(size / 2 * 1.15 ** np.arange(12)).astype(int))
    even = next(
        (int(h) for h in sizes if _unevenness(energy, region, h) < _UNEVEN),
        largest if sparse else size,
    )
    usual = max(4, int(min(even, largest, max(thickness // _ACROSS, _LEAST_RADII * radius))))
    return Sizes(usual, usual if even > size else min(usual, int(least)))


def _dense(energy: np.ndarray, candidates: np.ndarray, radius: float) -> np.ndarray:
    """The patches of `candidates` in which features lie side by side, unlike lone dots."""
    steep = candidates & (energy > _STEEP * np.percentile(energy[candidates], 99))
    side = 2 * round(_RADII / 2 * radius) + 1
    crowded = ndimage.uniform_filter(steep.astype(np.float32), side) > _CROWDED
    return candidates & ndimage.maximum_filter(crowded, side)


def _unevenness(energy: np.ndarray, region: np.ndarray, size: int) -> float:
    """How much neighbouring squares differ in energy. For n dots in each, it is 0.56 / sqrt(n)."""
    rows, columns = (count // size for count in energy.shape)
    sums, cover = (
        a[: rows * size, : columns * size].reshape(rows, size, columns, size).mean(axis=(1, 3))
        for a in (energy, region)
    )
    if (whole := cover > 0.9).any():
        sums = np.minimum(sums, np.percentile(sums[whole], _UNMARKED))
    sums = np.where(whole, sums, np.nan)
    a, b = np.hstack([[s[1:].ravel(), s[:-1].ravel()] for s in (sums, sums.T)])
    return float(np.nansum(abs(a - b)) / max(np.nansum(a + b), 1e-30))
