"""The size of the speckle, which sets every length that the user does not."""

import numpy as np

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])


def grain(image: np.ndarray, region: np.ndarray | None = None) -> float:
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
