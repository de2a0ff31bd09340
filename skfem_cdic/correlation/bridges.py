"""Elements that would tie together two bodies, across a gap in the mask."""

import numpy as np

from ..imaging.pieces import pieces
from .quadrature.pixels import PixelQuadrature

_WHOLE = 0.97  # share of its area; an element with as many pixels has no gap running through it


def bridging(pixels: PixelQuadrature) -> np.ndarray:
    """One bool per element. Without the marked ones, the pixels round any node are one piece."""
    cells, out = pixels.cells, np.zeros_like(pixels.joined)
    around, gapped = cells.incidence.T.tocsr(), pixels.counts < _WHOLE * pixels.areas
    for node in np.unique(cells.corners[gapped & (pixels.counts > 0)]):
        elements = around.indices[around.indptr[node] : around.indptr[node + 1]]
        elements = elements[pixels.joined[elements] & ~out[elements]]
        if not pixels.counts[elements].any():
            continue
        at = np.concatenate([np.arange(*pixels.starts[e : e + 2]) for e in elements])
        points = pixels.points[:, at].astype(int)
        points -= points.min(axis=1, keepdims=True)
        white = np.zeros(points.max(axis=1) + 1, bool)
        white[*points] = True
        out[np.repeat(elements, pixels.counts[elements])[pieces(white)[*points] > 1]] = True
    return out
