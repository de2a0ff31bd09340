"""Meshes for users who bring none: on a rectangle, a whole image, or the white of a mask."""

import numpy as np
import skfem

from ...basis.cells import incidence
from ...imaging.pieces import pieces
from ...imaging.sizing import suitable_sizes
from ...support.errors import InputError, positive
from ..images.reading import ImageLike, as_image, as_mask
from .model import check_count

_MOSTLY = 0.6  # share of a square that must be white for it to become an element
_MARGIN = 2  # pixels left free round an image, where its interpolation is poor


def rectangle_mesh(x0: float, y0: float, x1: float, y1: float, element_size: float) -> skfem.Mesh:
    """Equal quads, as near to `element_size` as fits between the two corners.

    Examples
    --------
    >>> rectangle_mesh(50, 50, 450, 250, 20).nelements
    200
    """
    size = positive("The element size", element_size)
    if not (np.isfinite([x0, y0, x1, y1]).all() and x1 > x0 and y1 > y0):
        raise InputError(
            f"The rectangle {x0:g} {y0:g} {x1:g} {y1:g} is empty. Give X0 Y0 X1 Y1, with the "
            "smaller coordinates first."
        )
    counts = np.maximum(np.rint([(x1 - x0) / size, (y1 - y0) / size]), 1)
    check_count((counts + 1).prod(), f"A mesh with an element size of {size:g}")
    x, y = np.linspace(x0, x1, int(counts[0]) + 1), np.linspace(y0, y1, int(counts[1]) + 1)
    first = (len(y) * np.arange(len(x) - 1)[:, None] + np.arange(len(y) - 1)).ravel()
    t = first + np.array([0, len(y), len(y) + 1, 1])[:, None]
    return skfem.MeshQuad(np.reshape(np.meshgrid(x, y, indexing="ij"), (2, -1)), t)


def image_mesh(image: ImageLike, element_size: float | None = None) -> skfem.Mesh:
    """Quads over a whole image, in pixels; by default of a size that suits its speckle."""
    levels = as_image(image, "The image")
    rows, columns = levels.shape
    size = suitable_sizes(levels).usual if element_size is None else element_size
    return rectangle_mesh(_MARGIN, _MARGIN, columns - 1 - _MARGIN, rows - 1 - _MARGIN, size)


def mask_mesh(mask: ImageLike, element_size: float) -> skfem.Mesh:
    """Quads over the white part of a mask, in pixels, with the outer nodes drawn onto it.

    Where a black gap runs between elements, each side gets nodes of its own.
    """
    levels = as_image(mask, "The mask")
    white = as_mask(levels, levels.shape)
    rows, columns = (np.flatnonzero(white.any(axis=axis))[[0, -1]] for axis in (1, 0))
    grid = rectangle_mesh(columns[0], rows[0], columns[1] + 1e-9, rows[1] + 1e-9, element_size)
    nearest = np.rint(grid.p).astype(int)
    summed = np.pad(white.cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32), (1, 0))
    (left, top), (right, bottom) = nearest[:, grid.t[0]], nearest[:, grid.t[2]] + 1
    count = summed[bottom, right] - summed[top, right] - summed[bottom, left] + summed[top, left]
    area = (right - left) * (bottom - top)
    kept = count > _MOSTLY * area

    points, t = _drawn_onto(white, grid, kept, count < area)
    corners = points[:, t]
    ahead, behind = (np.roll(corners, k, axis=1) - corners for k in (-1, 1))
    spans = ahead[0] * behind[1] - ahead[1] * behind[0]
    kept &= spans.min(axis=0) > 0.1 * np.prod(grid.p[:, grid.t[2, 0]] - grid.p[:, grid.t[0, 0]])
    if not kept.any():
        raise InputError(
            f"No element of {element_size:g} px fits in the white part of the mask. "
            "Use a smaller element size, or paint more of the mask white."
        )
    used, t = np.unique(t[:, kept], return_inverse=True)
    return skfem.MeshQuad(
        np.ascontiguousarray(points[:, used]), np.ascontiguousarray(t.reshape(4, -1))
    )


def _drawn_onto(
    white: np.ndarray, grid: skfem.Mesh, kept: np.ndarray, partial: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The grid's points and cells, with each `kept` cell's nodes on that cell's own white piece."""
    points, t, nearest = list(grid.p.T), grid.t.copy(), np.rint(grid.p).astype(int)
    around = incidence(grid.t.T, len(points)).T.tocsr()
    for node in np.unique(grid.t[:, kept & partial]):
        cells = around.indices[around.indptr[node] : around.indptr[node + 1]]
        low, high = nearest[:, grid.t[0, cells]], nearest[:, grid.t[2, cells]] + 1
        corner, (right, bottom) = low.min(axis=1), high.max(axis=1)
        numbers = pieces(white[corner[1] : bottom, corner[0] : right])
        column, row = nearest[:, node] - corner
        places: dict[int, int] = {}
        for k in np.flatnonzero(kept[cells]):
            (x0, y0), (x1, y1) = low[:, k] - corner, high[:, k] - corner
            piece = int(np.bincount(numbers[y0:y1, x0:x1].ravel(), minlength=2)[1:].argmax()) + 1
            if piece not in places:
                near = np.argwhere(numbers == piece)[:, ::-1] + corner
                drawn = near[np.hypot(*(near - grid.p[:, node]).T).argmin()]
                places[piece] = len(points) if places else node
                point = grid.p[:, node] if numbers[row, column] == piece else drawn
                points[places[piece] : places[piece] + 1] = [point]
            t[grid.t[:, cells[k]] == node, cells[k]] = places[piece]
    return np.array(points, float).T, t
