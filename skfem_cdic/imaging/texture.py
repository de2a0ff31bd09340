"""The speckle in an image: its size, which sets every length that the user does not."""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..support.threads import in_slices

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
_MEDIAN_SQUARE = 0.455  # of a normal variable, over its mean square
_FINE_LAGS = 4, 8, 16
_HIDDEN = 2  # times the lag; texture is not hidden by marks with a smaller radius
_ABOVE_NOISE = 1.3  # growth over two octaves that noise does not reach in a tile
_LEVELLED = 1.6  # growth over the next octave; an edge gives 2, and smooth shading 4
_WIDESPREAD = 0.1, 0.4  # least share of all tiles, and of those that show anything


def speckle_radius(image: np.ndarray, region: np.ndarray | None = None) -> float:
    """The distance in pixels over which grey levels lose half their correlation.

    It is about half a speckle's diameter. The mean squared difference between two pixels is
    compared with its value four times as far apart, so uneven lighting does not count.
    """
    region = np.ones(image.shape, bool) if region is None else region
    stride = max(1, int(np.sqrt(np.count_nonzero(region) / 10_000)))
    rows, columns = (stride * index for index in np.nonzero(region[::stride, ::stride]))
    spread: list[float] = []
    for lag in _LAGS:
        squares = []
        for r, c in ((rows + lag, columns), (rows, columns + lag)):
            kept = np.flatnonzero((r < image.shape[0]) & (c < image.shape[1]))
            kept = kept[region[r[kept], c[kept]]]
            squares.append((image[r[kept], c[kept]] - image[rows[kept], columns[kept]]) ** 2)
        both = np.concatenate(squares)
        if len(both) < 30:
            break
        spread.append(float(both.mean()))
        if lag >= 4:
            known = np.concatenate([[0], _LAGS[: len(spread)]]), np.array([0, *spread])
            if np.interp(lag / 4, *known) >= spread[-1] / 2:
                break
    if not spread or max(spread) == 0:
        return 1.0
    rising = np.maximum.accumulate([0, *spread])
    return max(1.0, float(np.interp(rising[-1] / 2, rising, [0, *_LAGS[: len(spread)]])))


def most_noise(image: np.ndarray, indices: np.ndarray) -> float:
    """An upper bound on the noise variance at these flat, inner `indices`."""
    return float(np.mean(_roughness(image, indices)))


def usual_noise(image: np.ndarray, indices: np.ndarray) -> float:
    """The same, passing over the few steep features that there may be."""
    return float(np.median(_roughness(image, indices))) / _MEDIAN_SQUARE


def _roughness(image: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Second differences in both directions keep the noise, and remove most of the speckle."""
    at, flat = indices[:: len(indices) // 20_000 + 1], image.ravel()
    weights = {-1: 1.0, 0: -2.0, 1: 1.0}
    mixed = sum(
        a * b * flat[at + i * image.shape[1] + j].astype(float)
        for i, a in weights.items()
        for j, b in weights.items()
    )
    return np.square(mixed) / 36


def shrunk(image: np.ndarray, factor: int) -> np.ndarray:
    """Means over squares of `factor` pixels, a little blurred so that they interpolate well."""
    height, width = (size // factor for size in image.shape)
    out = np.empty((height, width), np.float32)

    def strip(run: slice) -> None:
        top = max(run.start - 2, 0)
        part = image[top * factor : min(run.stop + 2, height) * factor, : width * factor]
        rows = reduce(np.add, (part[k::factor].astype("f4") for k in range(factor)))
        means = reduce(np.add, (rows[:, k::factor] for k in range(factor))) / factor**2
        out[run] = ndimage.gaussian_filter(means, 0.7, radius=2)[run.start - top : run.stop - top]

    in_slices(strip, height, 100)
    return out


def fine_scale(image: np.ndarray, region: np.ndarray | None) -> float | None:
    """The size in pixels of a fine texture that larger marks or shading hide; None if none is.

    Second differences ignore shading, and their median in a tile ignores a mark's edges. They stay
    level with the lag for noise, grow fourfold an octave for coarse spots, and for fine texture
    rise and then level off.
    """
    radius = speckle_radius(image, region)
    for lag in (lag for lag in _FINE_LAGS if radius > _HIDDEN * lag):
        tiles = tiles_in(image, region, 8 * lag)
        if not len(tiles):
            break
        bends = []
        for step in (lag // 4, lag, 2 * lag):
            both = np.concatenate([tiles, np.swapaxes(tiles, 1, 2)], axis=2)
            second = both[:, 2 * step :] - 2 * both[:, step:-step] + both[:, : -2 * step]
            # A trimmed mean, since a median of whole grey levels is too coarse.
            ranked = np.sort(np.abs(second).reshape(len(tiles), -1), axis=1)
            bends.append(ranked[:, : 3 * ranked.shape[1] // 4].mean(axis=1))
        textured = bends[1] > _ABOVE_NOISE * bends[0]
        fine = textured & (bends[2] < _LEVELLED * bends[1])
        if fine.sum() > max(_WIDESPREAD[0] * len(tiles), _WIDESPREAD[1] * textured.sum()):
            return float(lag)
    return None


def tiles_in(
    image: np.ndarray, region: np.ndarray | None, side: int, most: int = 400
) -> np.ndarray:
    """(n, side, side): squares spread over the part of `image` that is in `region`."""
    region = np.ones(image.shape, bool) if region is None else region
    box = bounding_box(region)
    if min(region[box].shape) < side:
        return np.empty((0, side, side), image.dtype)
    stride = max(side // 2, int(np.sqrt(np.count_nonzero(region) / most)))
    tiles, inside = (
        sliding_window_view(a[box], (side, side))[::stride, ::stride] for a in (image, region)
    )
    return tiles[inside[:, :, ::4, ::4].mean(axis=(2, 3)) > 0.9]


def bounding_box(region: np.ndarray) -> tuple[slice, slice]:
    """The rows and columns that hold all of a region."""
    rows, columns = (np.flatnonzero(region.any(axis=axis)) for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
