"""What can be trusted: which elements match, and which nodes the speckle pins down."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..basis.cells import determinant
from .pooling import pool
from .warp import Warp

_LEAST_SEEN = 0.5  # share of an element's pixels that must be in both images and unmasked
_WORST_SCATTER = 0.3  # pixels; a node that noise moves more than this is not measured
_GRADIENT_NOISE = 2.0  # the variance of a spline's slope through white noise of variance one


class Assessment:
    """How well the images agree in each element, at one displacement.

    Attributes
    ----------
    quality
        1 - mean squared residual / (2 variance of f), which is the zero-normalised
        cross-correlation once lighting is corrected. Small elements pool the variance.
    visible, matching
        Bools per element: mostly inside both images, and also of sufficient quality.
    """

    def __init__(self, warp: Warp) -> None:
        self.reference, self.pixels = reference, pixels = warp.reference, warp.pixels
        self.area = (8 * reference.grain) ** 2  # some twenty speckles
        count = warp.sums[0]
        columns = count, warp.sums[1], warp.sums[3], warp.squares, warp.seen, pixels.areas
        n, f, ff, squares, seen, areas = pool(pixels, np.column_stack(columns), self.area).T
        with np.errstate(all="ignore"):
            self.variance = ff / n - (f / n) ** 2
            self.variance[~(self.variance > 1e-10 * ff / n)] = np.nan
            self.residual = np.where(count > 4, warp.squares / count, squares / n)
            self.quality = 1 - np.maximum(self.residual, squares / n) / (2 * self.variance)
        covered = np.where(
            pixels.areas > 12, warp.seen / pixels.areas, seen / np.maximum(areas, 1e-30)
        )
        self.visible = pixels.joined & (covered >= _LEAST_SEEN)
        unfolded = determinant(np.eye(2) + warp.slopes) > 0.05
        self.matching = self.visible & unfolded & (self.quality >= reference.settings.min_quality)
        self.typical = (
            float(np.median(self.residual[self.matching])) if self.matching.any() else 0.0
        )
        self.seen = warp.seen / np.maximum(pixels.counts, 1)

    def outliers(self, beside: np.ndarray | None = None) -> np.ndarray:
        """Matching elements with far more residual than the rest, or than their texture explains.

        A speck of glare or the tip of a crack spoils an element long before its quality fails.
        Detail that the mesh cannot resolve does not count until it is a good part of a speckle,
        except in elements that touch the ones marked `beside`.
        """
        reference, incidence = self.reference, self.pixels.cells.incidence
        n, xx, _, yy = reference.corner_texture.sum(axis=1).T
        energy = (xx + yy) / np.maximum(2 * n, 1e-30)
        usual = np.median(energy[self.matching])
        # The misregistration, in grains, that would leave this residual.
        slip = np.sqrt(np.maximum(self.residual - self.typical, 0) / energy.clip(usual, 3 * usual))
        slip /= reference.grain
        if beside is None:
            return self.matching & (self.residual > 6 * self.typical) & (slip > 0.33)
        touching = incidence @ (incidence.T @ beside) > 0
        return self.matching & (self.residual > 3 * self.typical) & (slip > 0.08) & touching

    def islands(self, kept: np.ndarray) -> np.ndarray:
        """Those of the `kept` elements that form groups small enough to match by chance."""
        if np.array_equal(kept, self.reference.pixels.joined):
            return np.zeros_like(kept)
        members = self.pixels.cells.incidence[np.flatnonzero(kept)]
        groups = connected_components(members @ members.T, directed=False)[1]
        areas = np.bincount(groups, self.pixels.areas[kept])
        small = (areas < 3 * self.area) | (np.bincount(groups) < 3)
        out = np.zeros_like(kept)
        out[kept] = (small & (areas < 0.25 * self.pixels.counts.sum()))[groups]
        return out

    def pinned(self, smoothing: float | None) -> np.ndarray:
        """One bool per node: whether the texture round it fixes it in both directions."""
        pixels, cells = self.pixels, self.pixels.cells
        texture = self.reference.corner_texture * (self.matching * self.seen)[:, None, None]
        if smoothing:
            area = 0.4 * smoothing**2  # that the filter averages over
            gain = np.maximum(area / pixels.areas, 1)[:, None, None]
            pooled = (
                pool(pixels, texture.mean(axis=1), area)[:, None] * self.matching[:, None, None]
            )
            texture = np.where(gain > 1, gain * pooled, texture)
        n, xx, xy, yy = pixels.corner_sum(texture).T
        weakest = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
        # Noise adds gradient that carries no information. `typical` is the noise of two images.
        noise = min(
            _GRADIENT_NOISE * self.typical / 2, 0.8 * (xx + yy).sum() / max(2 * n.sum(), 1e-30)
        )
        signal = weakest - noise * n - 1e-4 * (xx + yy)
        spread = 2.0 if cells.simplex else 1.7  # linear functions understate the others' overlap
        return (signal > 0) & (self.typical * weakest < spread * (_WORST_SCATTER * signal) ** 2)
