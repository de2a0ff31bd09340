"""What can be trusted, over all views: which elements match, and which of those are measured."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..reference import Reference
from ..warp import Warp
from .agreement import SAMPLE_WIDTH, Agreement
from .nodes import in_sight, pinned

_LEAST_ISLAND = 3  # elements, and samples of speckle; a smaller group may match by chance
_MAINLAND = 0.25  # share of the mesh that is no island, however small


class Assessment:
    """An element is `visible` if any view sees it, and `matching` if each of those agrees."""

    def __init__(self, reference: Reference, warps: Sequence[Warp]) -> None:
        self.reference = reference
        self.views = [Agreement(warp, reference.settings.min_quality) for warp in warps]
        self.visible = np.any([view.visible for view in self.views], axis=0)
        self.matching = self._wherever_seen(lambda view: view.matching)
        #: the worst view's; NaN where none sees the element
        self.quality = np.fmin.reduce([np.where(v.visible, v.quality, np.nan) for v in self.views])

    def _wherever_seen(self, test: Callable[[Agreement], np.ndarray]) -> np.ndarray:
        return self.visible & np.all([test(view) | ~view.visible for view in self.views], axis=0)

    def damaged(self, lost: np.ndarray) -> np.ndarray:
        """See `Agreement.damaged`."""
        return np.any([view.damaged(lost) for view in self.views], axis=0)

    def as_good_as(self, others: np.ndarray) -> np.ndarray:
        """See `Agreement.as_good_as`."""
        return self._wherever_seen(lambda view: view.as_good_as(others))

    def islands(self, kept: np.ndarray) -> np.ndarray:
        """Those of the `kept` elements that form groups small enough to match by chance."""
        reference, out = self.reference, np.zeros_like(kept)
        if not kept.any() or np.array_equal(kept, reference.given):
            return out
        members = reference.cells.incidence[np.flatnonzero(kept)]
        groups = connected_components(members @ members.T, directed=False)[1]
        areas = np.bincount(groups, reference.pixels.areas[kept])
        samples = areas / (SAMPLE_WIDTH * reference.speckle_radius) ** 2
        small = np.minimum(samples, np.bincount(groups)) < _LEAST_ISLAND
        out[kept] = (small & (areas < _MAINLAND * len(reference.pixels)))[groups]
        return out

    def measured(
        self, kept: np.ndarray, u: np.ndarray, moving: np.ndarray, wavelength: float
    ) -> np.ndarray:
        """Those of the `kept` elements that match, and whose nodes are all sound."""
        kept = kept & self.matching
        seen = np.any([in_sight(view, u, self.reference.given) for view in self.reference.views], 0)
        sound = pinned(self.reference, self.views, kept, wavelength) & seen & ~moving
        kept &= sound[self.reference.cells.corners].all(axis=1)
        return kept & ~self.islands(kept)
