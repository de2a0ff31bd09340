"""Between an element's pixels and the mesh's space: the two steps that depend on the camera.

A plane projective map has compiled loops. Any other camera is asked pixel by pixel, and then uses
the same loops as if the mesh were drawn in pixels.
"""

from typing import NamedTuple

import numpy as np

from ...cameras.projection import Projection
from ...support.threads import spread
from . import raster_kernel

_CORRECTIONS = 4  # each leaves only the share of the error by which an element's image is curved


class Placement(NamedTuple):
    """Where each pixel of an image lies in a mesh. Pixels run element by element."""

    camera: Projection
    shape: tuple[int, ...]
    maps: np.ndarray  #: (elements, 4, dim), x = [1, xi, eta, xi eta] @ map
    starts: np.ndarray  #: (elements + 1,), each element's run of pixels
    points: np.ndarray  #: (2, pixels), column and row
    local: np.ndarray  #: (2, pixels), (xi, eta) in [-1, 1]

    def positions(self, at: np.ndarray) -> np.ndarray:
        """(dim, n): the pixels numbered `at`, in the mesh's space."""
        xi, eta = self.local[:, at].astype(float)
        maps = self.maps[np.searchsorted(self.starts, at, "right") - 1]
        return np.einsum("tn,ntd->dn", [xi**0, xi, eta, xi * eta], maps)

    def to_shifts(self, first: int, last: int, u: np.ndarray, *fading: np.ndarray) -> None:
        """Turn the run's (dim, pixels) displacements `u` into shifts in the image, in `u[:2]`.

        `fading` is the `base`, `weight` and `seen` of `raster_kernel.project`.
        """
        matrix = self.camera.homography
        if matrix is None:
            run = np.arange(self.starts[first], self.starts[last])
            x = self.positions(run)
            u[:2, run] = self.camera.to_pixels(x + u[:, run]) - self.camera.to_pixels(x)
        both = (np.eye(3),) * 2 if matrix is None else (np.array(matrix), np.linalg.inv(matrix))
        raster_kernel.project(first, last, self.starts, self.points, *both, self.shape, u, *fading)


def place(
    camera: Projection, corners: np.ndarray, linear: np.ndarray, nodes: np.ndarray, used: np.ndarray
) -> Placement:
    """Find the `used` pixels of elements whose `corners` in space lie at the pixels `nodes`."""
    count, maps = len(corners), np.ascontiguousarray(linear.T @ corners)
    starts = np.zeros(count + 1, np.int64)
    spread(raster_kernel.scan, count, nodes, used, starts, np.empty((2, 0), np.float32))
    np.cumsum(starts, out=starts)
    points, local = np.empty((2, 2, starts[-1]), np.float32)
    placement = Placement(camera, used.shape, maps, starts, points, local)
    if not starts[-1]:
        return placement
    spread(raster_kernel.scan, count, nodes, used, starts, points)
    if camera.homography is not None:
        to_mesh = np.linalg.inv(camera.homography)
        spread(raster_kernel.invert, count, maps, to_mesh, starts, points, local)
        return placement
    flat, aims = np.ascontiguousarray(linear.T @ nodes), points.copy()
    for _ in range(_CORRECTIONS):
        spread(raster_kernel.invert, count, flat, np.eye(3), starts, aims, local)
        aims -= camera.to_pixels(placement.positions(np.arange(starts[-1]))) - points
    return placement
