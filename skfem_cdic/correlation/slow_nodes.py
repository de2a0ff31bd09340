"""The few nodes that still move when the rest have converged, and how to finish them cheaply."""

import numpy as np

from .reference import Reference
from .warp import Runs, Sensitivity

_EARLY = 2  # steps in which the lighting settles, and which say nothing of a node's habits
_CREEPING, _SLOW = 2, 5  # tolerances: a step worth relaxing, and one worth going on for
_FACTORS = 0.4, 3  # beyond these, a secant through two rough steps is not to be believed
_GROWING = 1.5  # the factor where steps get longer
_NEARLY_THERE = 0.2  # speckle radii; a longer step still changes the lighting, and K
_MOST_NARROWED = 0.4  # share of the mesh; more is no saving
_BLOCK = 32  # elements; whole blocks make for a few long runs, not many short ones
_LONGEST_RUN = 500  # elements, so that a large patch is shared between threads


class SlowNodes:
    """Treats nodes one by one, so it is not `enabled` when a penalty ties them together."""

    def __init__(self, reference: Reference, enabled: bool) -> None:
        self.reference, self.enabled, self.count = reference, enabled, 0
        self.tolerance = reference.settings.tolerance
        #: once the work is narrowed: the functions that go on, and the elements that they reach
        self.free: np.ndarray | None = None
        self.runs: Runs | None = None

    def factors(self, step: np.ndarray, lengths: np.ndarray, most: np.ndarray) -> np.ndarray:
        """Aitken's factor on each function's `step`: some creep or swing long after the rest."""
        factors, self.count = np.ones(len(step)), self.count + 1
        if self.enabled and self.count > _EARLY:
            at = np.flatnonzero(lengths > _CREEPING * self.tolerance)
            last, change = self._step[at], self._step[at] - step[at]
            secant = (last * change).sum(axis=1) / np.maximum((change**2).sum(axis=1), 1e-300)
            relaxed = np.clip(self._factors[at] * secant, *_FACTORS)
            factors[at] = np.where(secant > 0, relaxed, _GROWING)
        self._step: np.ndarray = step
        self._factors: np.ndarray = np.minimum(factors, most)
        return self._factors

    def narrow(self, lengths: np.ndarray, watched: np.ndarray) -> None:
        """Go on with just the slow functions and their neighbours, once the rest is done."""
        if not self.enabled or self.count <= _EARLY or self.runs or not len(watched):
            return
        rest = np.where(watched > _SLOW * self.tolerance, 0, watched)
        late = watched.max() < _NEARLY_THERE * self.reference.speckle_radius
        if np.mean(rest**2) > self.tolerance**2 or not late:
            return
        pixels, free = self.reference.pixels, np.zeros(len(lengths), bool)
        slow = (lengths > _SLOW * self.tolerance)[pixels.own_functions].any(axis=1)
        free[pixels.own_functions[pixels.joined & slow]] = True
        self._reached = pixels.groups @ free
        blocks = np.logical_or.reduceat(self._reached, np.arange(0, len(slow), _BLOCK))
        if 0 < blocks.mean() <= _MOST_NARROWED:
            ends = np.flatnonzero(np.diff(blocks, prepend=False, append=False)).reshape(-1, 2)
            self.free, self.runs = free, []
            for first, last in np.minimum(_BLOCK * ends, len(slow)).tolist():
                starts = range(first, last, _LONGEST_RUN)
                self.runs += [(start, min(start + _LONGEST_RUN, last)) for start in starts]

    def narrowed(self, view: Sensitivity) -> Sensitivity:
        """`view` on the elements that still count."""
        return view._replace(pixels=view.pixels.with_elements(self._reached)) if self.runs else view
