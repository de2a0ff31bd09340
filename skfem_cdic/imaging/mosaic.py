"""Raw photos from a colour sensor, whose pixels take turns behind red, green and blue filters."""

import numpy as np
from scipy import ndimage

from .texture import tiles_in

_PHASES = [(slice(i, None, 2), slice(j, None, 2)) for i in (0, 1) for j in (0, 1)]
_BLOCK, _FEW = 16, 20  # pixels across a sample of the spectrum, and the fewest samples that do
_PEAK = 3  # times the power at a slightly longer period; noise gives one
_VISIBLE = 0.02  # share of the contrast; a fainter mosaic acts as a little noise
_WINDOW = 25  # pixels of one phase: many speckles, yet colour may change across the photo


def is_mosaic(image: np.ndarray) -> bool:
    """Whether `image` has a peak of power at the period of two pixels, which no lens passes.

    Unequal gains put it there, and so does a pattern that differs between the colours.
    """
    blocks = tiles_in(image, None, _BLOCK)
    if len(blocks) < _FEW:
        return False
    # A window keeps slopes and speckle out of each frequency.
    blocks, window = blocks - blocks.mean(axis=(1, 2), keepdims=True), np.hanning(_BLOCK + 2)[1:-1]
    flat, beside, top = (
        window / window.sum() * np.exp(1j * np.pi * k * np.arange(_BLOCK)) for k in (0, 0.7, 1)
    )
    peaks, flanks = (
        np.array([np.mean(np.abs(a @ blocks @ b) ** 2) for a, b in ((k, flat), (flat, k), (k, k))])
        for k in (top, beside)
    )
    return bool((peaks > np.maximum(_PEAK * flanks, _VISIBLE**2 * blocks.var())).any())


def blended(image: np.ndarray) -> np.ndarray:
    """`image`, with the three colours mixed alike at every pixel."""
    for axis in (0, 1):
        image = ndimage.correlate1d(image, [0.25, 0.5, 0.25], axis, mode="mirror")
    return image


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
