"""How well one view's two images agree in each element."""

import numpy as np

from ...support.small_matrices import determinant
from ..quadrature.pooling import pool
from ..warp import Warp

SAMPLE_WIDTH = 8  # speckle radii: a square this wide holds the twenty speckles that a match needs

_LEAST_SEEN = 0.5  # share of an element's pixels that must be in both images and unmasked
_FEW_PIXELS = 4, 12  # with fewer, an element has no residual, or no coverage, of its own
_NO_CONTRAST = 1e-10  # a variance below this share of the mean square is round-off
_FOLDED = 0.05  # share of its area; no material shrinks so far
_GENTLE = 0.2  # a displacement gradient that is far from that
_OUTLIER = 6  # times the typical squared residual: beyond noise, even in a small element
# Misregistration, in speckle radii. Up to the first, an element is as good as any; up to the
# second, it may just hold detail that the mesh cannot resolve.
_IN_REGISTER, _UNRESOLVED = 0.15, 0.33
_AS_GOOD = 3  # times the others' squared residual, which allows for a rougher guess
_STEEPEST = 3  # times the usual gradient energy; more is an edge, which must not hide a misfit


class Agreement:
    """One view at one displacement.

    Attributes
    ----------
    quality
        1 - mean squared residual / (2 variance of f), which is the zero-normalised
        cross-correlation once lighting is corrected. Small elements pool the variance.
    visible, matching
        Bools per element: speckled and mostly inside both images; and also of sufficient quality.
    residual, typical
        Each element's mean squared residual, and the median among those that match.
    """

    def __init__(self, warp: Warp, min_quality: float) -> None:
        self.view, pixels, texture = warp.view, warp.view.pixels, warp.view.texture
        count, area = warp.sums[0], (SAMPLE_WIDTH * texture.radius) ** 2
        columns = count, warp.sums[1], warp.sums[3], warp.squares, warp.seen, pixels.areas
        n, f, ff, squares, seen, areas = pool(pixels, np.column_stack(columns), area).T
        with np.errstate(all="ignore"):
            variance = ff / n - (f / n) ** 2
            variance[~(variance > _NO_CONTRAST * ff / n)] = np.nan
            self.residual = np.where(count > _FEW_PIXELS[0], warp.squares / count, squares / n)
            quality = 1 - np.maximum(self.residual, squares / n) / (2 * variance)
            covered = np.where(
                pixels.areas > _FEW_PIXELS[1], warp.seen / pixels.areas, seen / areas
            )
        self.quality = np.nan_to_num(quality).clip(-1, 1)  # no contrast is no match
        self.visible = pixels.joined & (covered >= _LEAST_SEEN) & ~texture.blank
        unfolded = np.einsum("nij,nij->n", warp.slopes, warp.slopes) < _GENTLE**2
        unfolded[~unfolded] = determinant(warp.deformation(warp.slopes, ~unfolded)) > _FOLDED
        self.matching = self.visible & unfolded & (self.quality >= min_quality)
        self.typical = float(np.median(self.residual[self.matching])) if self.matching.any() else 0
        self.seen = warp.seen / np.maximum(pixels.counts, 1)

    def _misregistration(self) -> np.ndarray:
        """The shift, in speckle radii, that would explain each element's excess residual."""
        energy, radius = self.view.texture.element_energy, self.view.texture.radius
        usual = np.percentile(energy[self.matching], 60)
        excess = np.maximum(self.residual - self.typical, 0)
        return np.sqrt(excess / energy.clip(usual, _STEEPEST * usual)) / radius

    def damaged(self, lost: np.ndarray) -> np.ndarray:
        """Elements in view that do not match, or have far more residual than the rest.

        A speck of glare or the tip of a crack spoils an element long before its quality fails.
        Detail that the mesh cannot resolve does not count until it is a good part of a speckle,
        except beside the elements that are `lost` already.
        """
        failed = self.visible & ~self.matching
        if not self.matching.any():
            return failed
        beside = self.view.pixels.cells.touching(lost | failed)
        off = self._misregistration() > np.where(beside, _IN_REGISTER, _UNRESOLVED)
        return failed | (self.matching & off & (self.residual > _OUTLIER * self.typical))

    def as_good_as(self, others: np.ndarray) -> np.ndarray:
        """Elements that match about as well as the marked `others`."""
        if not (self.matching.any() and (others & self.visible).any()):
            return self.matching
        close = self.residual < _AS_GOOD * np.nanmedian(self.residual[others])
        return self.matching & (close | (self._misregistration() < _IN_REGISTER))
