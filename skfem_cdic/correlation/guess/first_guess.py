"""From subsets matched at a coarse scale to a displacement on the basis."""

import logging

import numpy as np
from scipy.spatial import cKDTree

from ...basis.cells import inverse
from ...support.threads import serial_blas
from ..quadrature.pixels import PixelQuadrature
from .subset_kernel import RADIUS
from .tracker import Tracker

logger = logging.getLogger(__name__)


class FirstGuess:
    """Finds where the specimen in the reference `image` has gone, to a fraction of a speckle."""

    def __init__(self, image: np.ndarray, pixels: PixelQuadrature, grain: float) -> None:
        self.image, self.pixels = image, pixels
        self.region = pixels.region
        if not pixels.joined.all():
            self.region = pixels.image(np.repeat(pixels.joined, pixels.counts), False)
        # Shrink until a speckle is two or three pixels, but keep room for a few subsets.
        room = int(np.sqrt(np.count_nonzero(self.region)) / (5 * RADIUS))
        usual = max(1, min(round(grain / 1.1), room))
        # A coarser scale averages noise away, and a finer one fits into thin parts.
        others = [min(2 * usual, room), usual // 2]
        self.factors = list(dict.fromkeys(k for k in (usual, *others) if k >= 1))
        self.trackers: dict[int, Tracker] = {}

    def __call__(self, image: np.ndarray, prior: np.ndarray) -> np.ndarray | None:
        """(functions, 2) displacements, searching from `prior` outward. None if nothing matches."""
        best = None
        with serial_blas():
            for factor in self.factors:
                if factor not in self.trackers:
                    self.trackers[factor] = Tracker(self.image, self.region, factor)
                tracker = self.trackers[factor]
                if not len(tracker.centres):
                    continue
                matches = tracker.follow(image, *self._predicted(tracker.points, prior))
                share = matches.found.mean()
                logger.debug("Shrunk %d times, %.0f %% of subsets match.", factor, 100 * share)
                if share > (0 if best is None else best.found.mean()):
                    best = matches
                if share > 0.3:
                    break
        if best is None:
            return None
        camera, locations = self.pixels.camera, self.pixels.shapes.locations
        placed = np.isfinite(locations[:, 0])  # bubble and hierarchical functions have no place
        points = camera.to_pixels(locations[placed].T).T
        inward = self._inward()[placed] * RADIUS * best.tracker.factor
        u = np.zeros_like(locations)
        u[placed] = camera.to_mesh((points + best.shifts(points, points + inward)).T).T
        u[placed] -= locations[placed]
        return u

    def _predicted(self, points: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pixel shifts and deformation gradients at `points`, from the nearest element."""
        if not prior.any():
            return np.zeros_like(points), np.tile(np.eye(2), (len(points), 1, 1))
        pixels, cells = self.pixels, self.pixels.cells
        moved = pixels.camera.to_pixels((cells.points + prior[: len(cells.points)]).T).T
        before, after = (nodes[cells.corners].mean(axis=1) for nodes in (pixels.nodes, moved))
        nearest = cKDTree(before).query(points)[1]
        F = cells.jacobians(cells.middle, moved) @ inverse(
            cells.jacobians(cells.middle, pixels.nodes)
        )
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
        return np.where(length > 0.9, total / np.maximum(length, 0.9), 0)
