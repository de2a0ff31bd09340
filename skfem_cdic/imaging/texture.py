"""The speckle in an image: its size, which sets every length that the user does not, and gaps."""

from functools import reduce

import numpy as np
from scipy import ndimage

from ..support.small_matrices import smallest_eigenvalue
from ..support.threads import each, in_slices

_BLANK = 0.01  # of the gradient energy in the well-speckled parts: a tenth of their contrast
_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])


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
    """An upper bound on the noise variance at these flat, inner `indices`.

    A second difference in both directions keeps the noise and removes most of the speckle.
    """
    at, flat = indices[:: len(indices) // 20_000 + 1], image.ravel()
    weights = {-1: 1.0, 0: -2.0, 1: 1.0}
    mixed = sum(
        a * b * flat[at + i * image.shape[1] + j].astype(float)
        for i, a in weights.items()
        for j, b in weights.items()
    )
    return float(np.mean(np.square(mixed)) / 36)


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


def blank_parts(
    image: np.ndarray, region: np.ndarray, size: float, width: float
) -> np.ndarray | None:
    """True in and just round any square of `width` in `region` that cannot show every motion.

    That is glare, bare paint or stripes. `size` is the `speckle_radius`. None if there is none.
    """
    factor = max(2, round(size))
    rows, columns = (np.flatnonzero(region.any(axis=axis))[[0, -1]] for axis in (1, 0))
    box = slice(rows[0], rows[1] + 1), slice(columns[0], columns[1] + 1)
    window = 2 * round(width / factor / 2) + 1
    if min(np.ptp(rows), np.ptp(columns)) < factor * max(window, 3):
        return None
    # Shrinking first removes the noise, which would pass for texture.
    fy, fx = np.gradient(shrunk(image[box], factor))
    inside = region[box][::factor, ::factor][: len(fx), : fx.shape[1]].astype(np.float32)
    share, xx, xy, yy = each(
        lambda pair: ndimage.uniform_filter(inside * pair[0] * pair[1], window, mode="constant"),
        ((1, 1), (fx, fx), (fx, fy), (fy, fy)),
    )
    weakest = smallest_eigenvalue(np.array([[xx, xy], [xy, yy]]).transpose(2, 3, 0, 1))
    whole = share > 0.9
    if not whole.any():
        return None
    blank = whole & (
        weakest <= _BLANK * np.percentile(weakest[whole][:: whole.size // 20_000 + 1], 90)
    )
    if not blank.any():
        return None
    grown = ndimage.maximum_filter(blank, window + 8).repeat(factor, axis=0).repeat(factor, axis=1)
    out = np.zeros(image.shape, bool)
    out[box][: len(grown), : grown.shape[1]] = grown
    return out
