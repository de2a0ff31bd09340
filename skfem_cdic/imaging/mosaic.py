"""Raw photos from a colour sensor, whose pixels take turns behind red, green and blue filters."""

import numpy as np
from scipy import ndimage

_PHASES = [(slice(i, None, 2), slice(j, None, 2)) for i in (0, 1) for j in (0, 1)]
_BLOCK = 16  # pixels; each block is one vote on whether the phases differ
_VISIBLE = 0.03  # share of the contrast; a fainter mosaic acts as a little noise
_CERTAIN = 8  # standard errors
_WINDOW = 25  # pixels of one phase: many speckles, yet colour may change across the photo


def is_mosaic(image: np.ndarray) -> bool:
    """Whether the four pixels of each 2 x 2 cell differ in the same way all over `image`."""
    rows, columns = (size // _BLOCK for size in image.shape)
    if rows * columns < 4:
        return False
    grid = image[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
    stride = int(np.sqrt(rows * columns / 400)) + 1
    blocks = np.swapaxes(grid[::stride, :, ::stride], 1, 2).reshape(-1, _BLOCK, _BLOCK)
    # A window keeps slopes and speckle out of the sum with alternating signs.
    even = np.hanning(_BLOCK + 2)[1:-1] / np.hanning(_BLOCK + 2).sum()
    odd = even * (-1) ** np.arange(_BLOCK)
    votes = np.array([a @ blocks @ b for a, b in ((odd, even), (even, odd), (odd, odd))])
    least = _CERTAIN * votes.std(axis=1) / np.sqrt(len(blocks))
    contrast = blocks.std(axis=(1, 2)).mean()
    return bool((np.abs(votes.mean(axis=1)) > np.maximum(least, _VISIBLE * contrast)).any())


def evened(image: np.ndarray) -> np.ndarray:
    """`image`, with each phase given the same local brightness and contrast."""
    out, shape = np.empty_like(image), np.array(image.shape) // 2 + 1
    parts = [
        np.pad(p := image[at].astype(float), np.c_[[0, 0], shape - p.shape], "edge")
        for at in _PHASES
    ]
    means = [ndimage.uniform_filter(part, _WINDOW) for part in parts]
    squares = [ndimage.uniform_filter(part**2, _WINDOW) for part in parts]
    floor = 1e-6 * image.var() + 1e-30
    spreads = [np.sqrt(abs(s - m * m) + floor) for s, m in zip(squares, means, strict=True)]
    mean, spread = np.mean(means, axis=0), np.mean(spreads, axis=0)
    for k, at in enumerate(_PHASES):
        rows, columns = out[at].shape
        out[at] = ((parts[k] - means[k]) * spread / spreads[k] + mean)[:rows, :columns]
    return out
