"""Follow a grid of subsets from the reference to a deformed image, at a coarse scale.

A few subsets are seeded by searching, and every match predicts its neighbours. The searches grow
wider only while parts of the specimen are still missing, so small motion stays cheap.
"""

from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ...imaging.texture import shrunk
from ...support.small_matrices import determinant
from ...support.threads import each, spread
from . import search
from .subset_kernel import RADIUS, SAMPLES, refine

_STEP = 12  # coarse pixels between subsets, which then overlap a little
_LEAST_SAMPLES = 0.3 * SAMPLES  # a subset on a corner of the specimen has about as many
_FAINT = 0.003  # of the variance in the well-speckled subsets: a twentieth of their contrast
# A subset's least correlation. Chance often reaches the first, and next to never the second.
_LEAST_SCORES = 0.55, 0.8
_SHRINKING = 0.1  # what averaging the noise away adds to a correlation
_AREAS = 0.25, 5  # by which a true match may shrink or grow
_SEED_SPACINGS, _MOST_SEEDS = (6, 2), 400  # sparse seeds serve most frames, at little cost
_FEW = 50  # subsets; among fewer, the sparse seeds may all miss
_TRIES = 16  # failed searches of the whole image, after which a gap is taken for damage
_AGREEMENT = 2.5  # coarse pixels by which two neighbours' warps may differ halfway between them


class Tracker:
    """The subsets of `image` within `region`, shrunk by `factor`."""

    def __init__(self, image: np.ndarray, region: np.ndarray, factor: int) -> None:
        self.factor = factor
        self.f = shrunk(image, factor)
        self.inside = shrunk(region, factor) > 0.9
        self.inside[[0, -1]] = self.inside[:, [0, -1]] = False
        lines = []
        for axis in (0, 1):
            used = np.flatnonzero(self.inside.any(axis=1 - axis))
            count = (np.ptp(used) + 1) // _STEP + 1 if len(used) else 0
            low, high = (used[0], used[-1]) if len(used) else (0, 0)
            lines.append(np.linspace(low, high, 2 * int(count) + 1)[1::2].round().astype(np.int64))
        at = np.ix_(*lines)
        weight = self.inside.astype(np.float32)
        centred = (self.f - self.f.mean()) * weight
        share, mean, square = each(
            lambda values: ndimage.uniform_filter(values, 2 * RADIUS + 1, mode="constant")[at],
            (weight, centred, centred**2),
        )
        kept = share * SAMPLES >= _LEAST_SAMPLES
        if kept.any():
            variance = (square * share - mean**2) / np.maximum(share, 1e-3) ** 2
            kept &= variance > _FAINT * max(np.percentile(variance[kept], 95), 1e-6 * square.max())
        self.lattice = np.argwhere(kept)
        self.centres = np.column_stack([lines[1][self.lattice[:, 1]], lines[0][self.lattice[:, 0]]])
        number = np.pad(
            np.where(kept, np.cumsum(kept).reshape(kept.shape) - 1, -1), 1, constant_values=-1
        )
        row, column = self.lattice.T + 1
        #: (subsets, 4), with -1 for none
        self.neighbours = np.column_stack(
            [number[row + i, column + j] for i, j in ((0, 1), (1, 0), (0, -1), (-1, 0))]
        )

    @cached_property
    def keypoints(self) -> search.Keypoints:
        """The reference's keypoints."""
        return search.Keypoints(self.f)

    @property
    def points(self) -> np.ndarray:
        """The subsets' centres in full-size pixels, (subsets, 2)."""
        return self.factor * self.centres + (self.factor - 1) / 2

    def warps(self, shifts: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Each subset's (2, 3) warp, for these pixel `shifts` and deformation `gradients`."""
        return np.concatenate([gradients, (self.centres + shifts / self.factor)[..., None]], axis=2)


class Matches:
    """The subsets found in `image` so far, and the warp of each."""

    def __init__(self, tracker: Tracker, image: np.ndarray, min_quality: float) -> None:
        self.tracker, self.g = tracker, shrunk(image, tracker.factor)
        count = len(tracker.centres)
        self.found, self.warps = np.zeros(count, bool), np.zeros((count, 2, 3))
        self.tried = np.zeros((count, 4), bool)
        #: the subsets that may be searched for, and not just reached from a neighbour
        self.seedable = np.ones(count, bool)
        #: warps whose steps between neighbours are kept in growing, as across a gap
        self.prior: np.ndarray | None = None
        self.least = float(np.clip(min_quality + _SHRINKING, *_LEAST_SCORES))

    def follow(self, predicted: np.ndarray, stretched: bool) -> None:
        """Match the subsets from `predicted` warps; and, at some cost, greatly `stretched` too."""
        for spacing in _SEED_SPACINGS:
            seeds = self.spread_over_gaps(spacing)
            self.attempt(seeds, predicted[seeds], search_nearby=True)
            self.grow()
            if not self.found.any() and len(self.found) > _FEW:
                break
        if len(self.gaps()):
            keypoints = search.Keypoints(self.g)
            # If part follows on from the last frame, the rest has not leapt to a great stretch.
            followed = self.found.any() and (predicted[:, :, 2] != self.tracker.centres).any()
            for stage in range(3 if stretched and not followed else 2):
                self.seed_anywhere(keypoints, stage)

    def scores(
        self, subsets: np.ndarray, warps: np.ndarray, image: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refine `warps` in place. Returns their correlations, -1 if unsound, and sample counts."""
        tracker, g = self.tracker, self.g if image is None else image
        scores, counts = np.zeros((2, len(subsets)))
        arguments = tracker.f, tracker.inside, g, tracker.centres[subsets], warps
        spread(refine, len(subsets), *arguments, scores, counts)
        area = determinant(warps[:, :, :2])
        sound = (counts >= _LEAST_SAMPLES) & (area > _AREAS[0]) & (area < _AREAS[1])
        return np.where(sound & np.isfinite(scores), scores, -1), counts

    def _refined(self, subsets: np.ndarray, warps: np.ndarray) -> np.ndarray:
        """As `scores`, but returns how far each is above what chance gives with as many samples."""
        scores, counts = self.scores(subsets, warps)
        return scores - np.sqrt(1 - (1 - self.least**2) ** np.sqrt(SAMPLES / np.maximum(counts, 1)))

    def attempt(self, subsets: np.ndarray, warps: np.ndarray, search_nearby: bool) -> None:
        """Keep those of `warps` that lead to a match."""
        refined = np.array(warps, order="C")
        good = self._refined(subsets, refined) > 0
        self.found[subsets[good]], self.warps[subsets[good]] = True, refined[good]
        if search_nearby and not good.all():
            tracker, rest = self.tracker, subsets[~good]
            moved = search.nearby(
                tracker.f, tracker.inside, self.g, tracker.centres[rest], warps[~good]
            )
            self.attempt(rest, moved, search_nearby=False)

    def _carried(
        self, source: np.ndarray, to: np.ndarray, among: np.ndarray | None = None
    ) -> np.ndarray:
        """The warps of `source`, recentred on the coarse points `to`."""
        warps = (self.warps if among is None else among)[source]
        warps[:, :, 2] += np.einsum(
            "nij,nj->ni", warps[:, :, :2], to - self.tracker.centres[source]
        )
        return warps

    def grow(self) -> None:
        """Spread from the matches, and discard those that too few neighbours bear out."""
        centres, neighbours = self.tracker.centres, self.tracker.neighbours
        for _ in range(2):
            while True:
                open_ = (neighbours >= 0) & self.found[neighbours] & ~self.tried
                subsets = np.flatnonzero(open_.any(axis=1) & ~self.found)
                if not len(subsets):
                    break
                side = open_[subsets].argmax(axis=1)
                self.tried[subsets, side] = True
                source = neighbours[subsets, side]
                warps = self._carried(source, centres[subsets])
                if self.prior is not None:
                    step = self.prior[subsets] - self._carried(source, centres[subsets], self.prior)
                    warps[:, :, 2] += step[:, :, 2]
                self.attempt(subsets, warps, search_nearby=False)
            one, other = self._links(self.found)
            halfway = (centres[one] + centres[other]) / 2
            gap = self._carried(one, halfway)[:, :, 2] - self._carried(other, halfway)[:, :, 2]
            agree = np.hypot(*gap.T) < _AGREEMENT
            lonely = self.found & (self._group_sizes(one[agree], other[agree]) < self._least_group)
            if not lonely.any():
                return
            self.found &= ~lonely
            self.tried[lonely[neighbours] | lonely[:, None]] = False

    @property
    def _least_group(self) -> int:
        return min(4, (len(self.found) + 2) // 3)

    def _links(self, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        neighbours = self.tracker.neighbours[:, :2]
        one, side = np.nonzero((neighbours >= 0) & among[neighbours] & among[:, None])
        return one, neighbours[one, side]

    def _components(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        graph = sparse.coo_array((np.ones(len(one)), (one, other)), (len(self.found),) * 2)
        return connected_components(graph, directed=False)[1]

    def _group_sizes(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        groups = self._components(one, other)
        return np.bincount(groups)[groups]

    def groups(self, among: np.ndarray) -> np.ndarray:
        """A number for each subset, which neighbours share if both are `among` the marked ones."""
        return self._components(*self._links(among))

    def gaps(self) -> np.ndarray:
        """Missing subsets that could be a part with a motion of its own."""
        neighbours = self.tracker.neighbours
        deep = (
            self.seedable & ~self.found & ~((neighbours >= 0) & self.found[neighbours]).any(axis=1)
        )
        return np.flatnonzero(deep & (self._group_sizes(*self._links(deep)) >= self._least_group))

    def spread_over_gaps(self, spacing: int) -> np.ndarray:
        """A missing subset from the middle of each block of `spacing` by `spacing`."""
        missing = np.flatnonzero(self.seedable & ~self.found)
        block, place = np.divmod(self.tracker.lattice[missing], spacing)
        order = np.argsort(np.abs(place - (spacing - 1) / 2).sum(axis=1), kind="stable")
        chosen = missing[order[np.unique(block[order] @ [1 << 20, 1], return_index=True)[1]]]
        return chosen[:: len(chosen) // _MOST_SEEDS + 1]

    def seed_anywhere(self, keypoints: search.Keypoints, stage: int) -> None:
        """Search the whole image for missing parts, until a run of tries has found none."""
        random = np.random.default_rng(stage)
        # Stretch is costly to search for, and a gap amid a matched specimen is mostly damage.
        failures, allowed = 0, _TRIES // (4 if stage == 2 and self.found.mean() > 0.5 else 1)
        while failures < allowed and len(gaps := self.gaps()):
            before, subset = self.found.sum(), random.choice(gaps)
            centre = self.tracker.centres[subset]
            warps = keypoints.find(self.tracker.keypoints, centre, search.distortions(stage))
            margins = self._refined(np.full(len(warps), subset), warps)
            if (margins > 0).any():
                self.found[subset], self.warps[subset] = True, warps[margins.argmax()]
                self.grow()
            failures += self.found.sum() <= before

    def shifts(self, points: np.ndarray, seen_from: np.ndarray) -> np.ndarray:
        """Pixel displacements of (n, 2) `points`, by the matches nearest to `seen_from`."""
        tracker, found = self.tracker, np.flatnonzero(self.found)
        count = min(4, len(found))
        distance, nearest = cKDTree(tracker.points[found]).query(seen_from, np.arange(1, count + 1))
        coarse = (points - (tracker.factor - 1) / 2) / tracker.factor
        places = np.stack([self._carried(found[k], coarse)[:, :, 2] for k in nearest.T], axis=1)
        # Blend only those that agree with the nearest, so that a crack stays sharp.
        weights = np.linalg.norm(places - places[:, :1], axis=2) < _AGREEMENT
        weights = weights / (distance**2 + (tracker.factor * _STEP / 3) ** 2) ** 2
        blended = np.einsum("nk,nkd->nd", weights / weights.sum(axis=1, keepdims=True), places)
        return tracker.factor * (blended - coarse)
