"""From subsets matched at a coarse scale to where each function has gone."""

import logging
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...support.small_matrices import inverse
from ...support.threads import serial_blas
from ..quadrature.pixels import PixelQuadrature
from .subset_kernel import RADIUS
from .tracker import Tracker

logger = logging.getLogger(__name__)

_COARSE_RADIUS = 1.1  # pixels that a speckle's radius is shrunk to
_LEAST_WIDTH = 5  # subset radii across the region, so that there is room for a few subsets
_ENOUGH = 0.3  # share of the subsets; if as many match, the scale suits the pattern
_ON_EDGE = 0.9  # length of the sum of unit vectors from a node to its elements; inside they cancel


class Search:
    """Finds where the specimen in the reference `image` has gone, to a fraction of a speckle."""

    def __init__(self, image: np.ndarray, pixels: PixelQuadrature, radius: float) -> None:
        self.image, self.pixels, self.radius = image, pixels, radius
        self._trackers: dict[int, Tracker] = {}  # each is prepared when a frame first needs it

    @cached_property
    def _region(self) -> np.ndarray:
        pixels = self.pixels
        whole = pixels.joined.all()
        return pixels.region if whole else pixels.image(pixels.joined.repeat(pixels.counts), False)

    def _factors(self) -> list[int]:
        room = int(np.sqrt(np.count_nonzero(self._region)) / (_LEAST_WIDTH * RADIUS))
        usual = max(1, min(round(self.radius / _COARSE_RADIUS), room))
        # A coarser scale averages noise away, and a finer one fits into thin parts.
        return list(dict.fromkeys(k for k in (usual, min(2 * usual, room), usual // 2) if k >= 1))

    def __call__(self, image: np.ndarray, prior: np.ndarray) -> np.ndarray | None:
        """Where `image` shows each function that has a place, (2, n); None if nothing matches.

        The search starts from the displacement `prior`.
        """
        best = None
        with serial_blas():
            for factor in self._factors():
                if factor not in self._trackers:
                    self._trackers[factor] = Tracker(self.image, self._region, factor)
                tracker = self._trackers[factor]
                if not len(tracker.centres):
                    continue
                matches = tracker.follow(image, *self._predicted(tracker.points, prior))
                share = matches.found.mean()
                logger.debug("Shrunk %d times, %.0f %% of subsets match.", factor, 100 * share)
                if share > (0 if best is None else best.found.mean()):
                    best = matches
                if share > _ENOUGH:
                    break
        if best is None:
            return None
        locations = self.pixels.locations
        placed = np.isfinite(locations[:, 0])  # bubble and hierarchical functions have no place
        points = self.pixels.camera.to_pixels(locations[placed].T).T
        inward = self._inward()[placed] * RADIUS * best.tracker.factor
        return (points + best.shifts(points, points + inward)).T

    def _predicted(self, points: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pixel shifts and deformation gradients at `points`, from the nearest element."""
        if not prior.any():
            return np.zeros_like(points), np.tile(np.eye(2), (len(points), 1, 1))
        cells, both = self.pixels.cells, (self.pixels.nodes, self.pixels.moved_nodes(prior))
        before, after = (nodes[cells.corners].mean(axis=1) for nodes in both)
        nearest = cKDTree(before).query(points)[1]
        F = cells.jacobians(cells.middle, both[1]) @ inverse(cells.jacobians(cells.middle, both[0]))
        places = after[nearest] + np.einsum("nij,nj->ni", F[nearest], points - before[nearest])
        return places - points, F[nearest]

    def _inward(self) -> np.ndarray:
        """Unit vectors into the material at its edges, so that a slit's faces are told apart."""
        pixels, cells = self.pixels, self.pixels.cells
        spokes = pixels.nodes[cells.corners]
        spokes = spokes.mean(axis=1, keepdims=True) - spokes
        spokes /= np.linalg.norm(spokes, axis=2, keepdims=True)
        total = np.zeros_like(pixels.shapes.locations)
        np.add.at(total, cells.corners, spokes)
        length = np.linalg.norm(total, axis=1, keepdims=True)
        return np.where(length > _ON_EDGE, total / np.maximum(length, _ON_EDGE), 0)
