"""Whether a pattern repeats, as a printed grid or a weave does."""

import numpy as np
from scipy import fft, ndimage

from .texture import bounding_box, tiles_in

# Speckle radii across a tile, and how many are taken. A tile shows repeats of up to half its width,
# and only small ones fit on a part of the specimen.
_TILES = {64: 2, 26: 20}
_LARGEST = 256  # pixels across a tile, after leaving rows and columns out
_ALIKE = 0.7  # a correlation with itself that would pass for a match
_LEAST_OVERLAP = 0.45  # share of a tile; a smaller overlap with itself may match by chance
_LOBE = 0.4  # the correlation that bounds the central peak, and any ridge through it
_PARALLEL = 0.3  # the sine of the angle between two repeats that count as one direction


def repeats(image: np.ndarray, region: np.ndarray, radius: float) -> np.ndarray:
    """(n, 2): the shortest shifts in pixels that map the pattern onto itself, none to two."""
    found = []
    for radii, count in _TILES.items():
        side = min(round(radii * max(radius, 2)), *region[bounding_box(region)].shape)
        stride, tiles = side // _LARGEST + 1, tiles_in(image, region, side, count)
        tiles = tiles[:: len(tiles) // (2 * count) + 1, ::stride, ::stride]
        for tile in _promising(tiles, radius / stride):
            found.append(stride * _shortest(tile))
    found = [shifts for shifts in found if len(shifts)]
    return max(found, key=len) if len(found) > 1 else np.empty((0, 2))  # one tile may be chance


def _promising(tiles: np.ndarray, radius: float) -> np.ndarray:
    """Those that a quick look does not rule out, without their shading, which repeats too."""
    if not len(tiles):
        return tiles
    tiles = tiles - ndimage.uniform_filter(tiles, max(3, round(12 * radius)), axes=(1, 2))
    side = fft.next_fast_len(3 * tiles.shape[1] // 2, True)
    both = fft.irfft2(np.abs(fft.rfft2(tiles, (side, side))) ** 2, (side, side))
    lags = np.minimum(np.arange(side), side - np.arange(side))
    overlap = np.maximum(np.outer(*[1 - lags / tiles.shape[1]] * 2), _LEAST_OVERLAP)
    beyond = np.hypot(lags[:, None], lags) > 2 * radius
    return tiles[(both * beyond > _LOBE * overlap * both[:, :1, :1]).any(axis=(1, 2))]


def _shortest(tile: np.ndarray) -> np.ndarray:
    reach, size = len(tile) // 2, (fft.next_fast_len(3 * len(tile) // 2 + 1, True),) * 2
    lags = np.arange(-reach, reach + 1)
    spectra = fft.rfft2(np.array([tile, tile**2, tile**0]), size)
    products = fft.irfft2(spectra[:2] * spectra[::2].conj(), size)
    both, energy = products[:, lags[:, None], lags]
    alike = both / np.sqrt(
        np.maximum(energy * energy[::-1, ::-1], (_LEAST_OVERLAP * energy.max()) ** 2) + 1e-30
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
