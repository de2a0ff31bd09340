"""A measurement at chosen places, as sparse matrices that any nodal vector can go through."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..basis.shapes import ConvolutionShapes, Shapes
from ..correlation.measurement import Measurement
from ..support.errors import InputError


@dataclass(frozen=True)
class Sites:
    """Places in elements, and the output point that each stands for. A point may have several."""

    shapes: Shapes
    cells: np.ndarray
    X: np.ndarray
    owners: np.ndarray
    shape: tuple[int, ...]

    @property
    def valid(self) -> np.ndarray:
        """Whether each output point has a place."""
        return self._counts.reshape(self.shape) > 0

    @property
    def _counts(self) -> np.ndarray:
        return np.bincount(self.owners, minlength=int(np.prod(self.shape)))

    def sample(self, nodal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values (2, *shape) and gradients (2, 2, *shape) of a (functions, 2) field."""
        counts = self._counts
        out = np.zeros((len(counts), 3, 2))
        np.add.at(out, self.owners, self.shapes.evaluate(nodal, self.cells, self.X))
        with np.errstate(invalid="ignore"):
            out = (out.T / counts).reshape(2, 3, *self.shape)
        return out[:, 0], out[:, 1:]

    def matrices(self) -> list[sparse.csr_array]:
        """(points, functions) matrices for the value, d/dx and d/dy. Invalid rows are empty."""
        counts, sites = self._counts, np.arange(len(self.owners))
        mean = sparse.csr_array(
            (1 / counts[self.owners], (self.owners, sites)), (len(counts), len(sites))
        )
        return [mean @ matrix for matrix in self.shapes.matrices(self.cells, self.X)]

    def spreads(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standard deviations of the value and the small strain, from (functions, 2, n) draws."""
        value, by_x, by_y = self.matrices()
        squares = np.zeros((5, value.shape[0]))
        for u, v in (np.moveaxis(part, 1, 0) for part in np.array_split(draws, 8, axis=2)):
            parts = value @ u, value @ v, by_x @ u, (by_y @ u + by_x @ v) / 2, by_y @ v
            squares += [np.einsum("nk,nk->n", part, part) for part in parts]
        out = np.where(
            self.valid, np.sqrt(squares / draws.shape[2]).reshape(5, *self.shape), np.nan
        )
        return out[:2], out[[[2, 3], [3, 4]]]


def at_points(shapes: Shapes, among: np.ndarray, x: np.ndarray) -> Sites:
    """The (2, ...) points `x` that lie in one of the elements marked in `among`."""
    try:
        x = np.asarray(x, float)
    except (TypeError, ValueError):
        x = np.empty(0)
    if x.shape[:1] != (2,):
        raise InputError(f"The points have the shape {x.shape}; give (2, n): all x, then all y.")
    cells, X = shapes.locator.find(x.reshape(2, -1), among)
    found = np.flatnonzero(cells >= 0)
    return Sites(shapes, cells[found], X[:, found], found, x.shape[1:])


def at_nodes(
    shapes: Shapes, among: np.ndarray, element_nodes: sparse.csr_array, points: np.ndarray
) -> Sites:
    """Nodes at (n, 2) `points`, each seen from the marked elements that it belongs to.

    Going by connectivity keeps a slit's faces apart, and reaches the mid-side nodes of a curved
    edge, which lie just off the straight element.
    """
    cells, nodes = element_nodes.nonzero()
    cells, nodes = cells[among[cells]], nodes[among[cells]]
    geometry = shapes.cells
    if isinstance(shapes, ConvolutionShapes) and not geometry.simplex:
        first = np.unique(nodes, return_index=True)[1]  # its gradient has one value at a node
        cells, nodes = cells[first], nodes[first]
    X = geometry.invert(cells, points[nodes])
    near = geometry.excess(X) < 0.4  # not a node of the quad's other half
    return Sites(shapes, cells[near], X[:, near], nodes[near], (len(points),))


def element_strain_matrices(measurement: Measurement) -> tuple[list[sparse.csr_array], np.ndarray]:
    """d/dx and d/dy at a few points in each measured element, and the area that each stands for."""
    pixels, chosen = measurement.pixels, np.flatnonzero(measurement.measured)
    X = pixels.cells.middle + 0.55 * (pixels.cells.vertices - pixels.cells.middle)
    cells, X = pixels.cells.tile(X, chosen[:: len(chosen) // 10_000 + 1])
    return pixels.shapes.matrices(cells, X)[1:], pixels.areas[cells]
