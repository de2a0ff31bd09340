"""What can be trusted: which elements match, and which nodes the speckle pins down."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...basis.cells import determinant
from ..quadrature.pooling import pool
from ..warp import Warp

_LEAST_SEEN = 0.5  # share of an element's pixels that must be in both images and unmasked
_WORST_SCATTER = 0.3  # pixels; a node that noise moves more than this is not measured
_OVERHANG = 2.0  # pixels by which a node may lie beyond the outermost pixel centre
_GRADIENT_NOISE = 2.0  # the variance of a spline's slope through white noise of variance one


class Assessment:
    """How well the images agree in each element, at one displacement.

    Attributes
    ----------
    quality
        1 - mean squared residual / (2 variance of f), which is the zero-normalised
        cross-correlation once lighting is corrected. Small elements pool the variance.
    visible, matching
        Bools per element: speckled and mostly inside both images; and also of sufficient quality.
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
            quality = 1 - np.maximum(self.residual, squares / n) / (2 * self.variance)
        self.quality = np.nan_to_num(quality).clip(-1, 1)  # no contrast is no match
        covered = np.where(
            pixels.areas > 12, warp.seen / pixels.areas, seen / np.maximum(areas, 1e-30)
        )
        self.visible = pixels.joined & (covered >= _LEAST_SEEN) & ~reference.blank
        unfolded = determinant(np.eye(2) + warp.slopes) > 0.05
        self.matching = self.visible & unfolded & (self.quality >= reference.settings.min_quality)
        self.typical = (
            float(np.median(self.residual[self.matching])) if self.matching.any() else 0.0
        )
        self.seen = warp.seen / np.maximum(pixels.counts, 1)

    def _slip(self) -> np.ndarray:
        """The misregistration, in grains, that would explain each element's excess residual."""
        energy = self.reference.element_energy
        usual = np.percentile(energy[self.matching], 60)
        excess = np.maximum(self.residual - self.typical, 0)
        return np.sqrt(excess / energy.clip(usual, 3 * usual)) / self.reference.grain

    def damaged(self, lost: np.ndarray) -> np.ndarray:
        """Elements in view that do not match, or have far more residual than the rest.

        A speck of glare or the tip of a crack spoils an element long before its quality fails.
        Detail that the mesh cannot resolve does not count until it is a good part of a speckle,
        except beside the elements that are `lost` already.
        """
        failed = self.visible & ~self.matching
        if not self.matching.any():
            return failed
        slip, beside = self._slip(), self.pixels.cells.touching(lost | failed)
        outlying = (self.residual > 6 * self.typical) & (slip > np.where(beside, 0.15, 0.33))
        return failed | (self.matching & outlying)

    def as_good_as(self, others: np.ndarray) -> np.ndarray:
        """Elements that match about as well as the marked `others`, given a rougher guess."""
        if not self.matching.any():
            return self.matching
        usual = np.nanmedian(self.residual[others])
        return self.matching & ((self.residual < 3 * usual) | (self._slip() < 0.15))

    def islands(self, kept: np.ndarray) -> np.ndarray:
        """Those of the `kept` elements that form groups small enough to match by chance."""
        if not kept.any() or np.array_equal(kept, self.reference.pixels.joined):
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
        variance = min(self.typical / 2, self.reference.most_noise)
        noise = min(_GRADIENT_NOISE * variance, 0.8 * (xx + yy).sum() / max(2 * n.sum(), 1e-30))
        signal = weakest - noise * n - 1e-4 * (xx + yy)
        spread = 2.0 if cells.simplex else 1.7  # linear functions understate the others' overlap
        return (signal > 0) & (self.typical * weakest < spread * (_WORST_SCATTER * signal) ** 2)

    def in_sight(self, u: np.ndarray) -> np.ndarray:
        """One bool per node: whether it is in both images, and mostly unmasked."""
        pixels, cells = self.pixels, self.pixels.cells
        moved = pixels.camera.to_pixels((cells.points + u[: len(cells.points)]).T).T
        middle = (np.array(pixels.shape[::-1]) - 1) / 2
        both = np.maximum(np.abs(pixels.nodes - middle), np.abs(moved - middle))
        inside = (both <= middle + _OVERHANG).all(axis=1)
        if self.reference.mask is None:
            return inside
        whole = cells.incidence.T @ (pixels.areas * self.reference.pixels.joined)
        unmasked = pixels.corner_sum(self.reference.corner_texture)[:, 0]
        return inside & ((unmasked * (6 if cells.simplex else 9) > 0.35 * whole) | (whole < 50))
