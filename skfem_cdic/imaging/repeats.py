"""Whether a pattern repeats, as a printed grid or a weave does."""

import numpy as np
from scipy import fft, ndimage

from .texture import bounding_box, tiles_in

_RADII = 64  # across a tile; it shows repeats of up to half as many
_LARGEST = 256  # pixels across a tile, after leaving rows and columns out
_ALIKE = 0.7  # a correlation with itself that would pass for a match
_LOBE = 0.4  # the correlation that bounds the central peak, and any ridge through it
_TILES = 6
_PARALLEL = 0.3  # the sine of the angle between two repeats that count as one direction


def repeats(image: np.ndarray, region: np.ndarray, radius: float) -> np.ndarray:
    """(n, 2): the shortest shifts in pixels that map the pattern onto itself, none to two."""
    side = min(round(_RADII * max(radius, 2)), *region[bounding_box(region)].shape)
    while not len(tiles := tiles_in(image, region, side, _TILES)) and side > 16 * radius:
        side = 2 * side // 3
    stride = side // _LARGEST + 1
    found = [_shortest(tile[::stride, ::stride], radius / stride) for tile in tiles[: 2 * _TILES]]
    return stride * max(found, key=len, default=np.empty((0, 2)))


def _shortest(tile: np.ndarray, radius: float) -> np.ndarray:
    tile = tile - ndimage.uniform_filter(tile, max(3, round(12 * radius)))  # shading repeats too
    reach, size = len(tile) // 2, (fft.next_fast_len(3 * len(tile) // 2 + 1, True),) * 2
    lags = np.arange(-reach, reach + 1)
    spectra = fft.rfft2(np.array([tile, tile**2, tile**0]), size)
    products = fft.irfft2(spectra[:2] * spectra[::2].conj(), size)
    both, energy = products[:, lags[:, None], lags]
    alike = both / np.sqrt(
        np.maximum(energy * energy[::-1, ::-1], (0.2 * energy.max()) ** 2) + 1e-30
    )
    if (alike > _ALIKE).sum() <= 1:
        return np.empty((0, 2))
    lobes = ndimage.label(alike > _LOBE)[0]
    peaks = (
        (alike > _ALIKE)
        & (lobes != lobes[reach, reach])
        & (alike == ndimage.maximum_filter(alike, 3))
    )
    at = np.argwhere(peaks[1:-1, 1:-1]) + 1
    chosen: list[np.ndarray] = []
    for row, column in at[np.argsort(np.hypot(*(at - reach).T), kind="stable")]:
        lines = alike[row, column - 1 : column + 2], alike[row - 1 : row + 2, column]
        between = [(a - c) / min(2 * (a - 2 * b + c), -1e-9) for a, b, c in lines]
        shift = np.array([column, row]) - reach + between
        if (
            not chosen
            or abs(np.linalg.det([v / np.hypot(*v) for v in (chosen[0], shift)])) > _PARALLEL
        ):
            chosen.append(shift)
        if len(chosen) == 2:
            break
    return np.reshape(chosen, (-1, 2))
