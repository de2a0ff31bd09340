"""Quadrature with one point, of weight one, at every pixel centre."""

import copy
from functools import cached_property
from itertools import pairwise

import numpy as np
import skfem
from scipy import sparse

from ...basis.cells import determinant, incidence, inverse, reference_functions
from ...basis.convolution import ConvolutionBasis, shapes_of, with_shapes
from ...basis.radial_kernel import Patches
from ...basis.shapes import ConvolutionShapes, Shapes
from ...cameras.plane import Camera
from ...support.errors import InputError
from ...support.simd import WIDTH
from ...support.threads import each, in_slices, spread, thread_count
from . import raster_kernel
from .assembly_kernel import Expansion, interpolate
from .matrix import pattern


class PixelQuadrature:
    """The pixel centres inside each element of a vector basis.

    Pixel data are flat arrays that run element by element. `K.assemble` and `Q.assemble` take
    this object in place of a basis, and then use their compiled route.

    Parameters
    ----------
    basis
        Any two-component basis on a mesh of triangles or quads.
    shape
        The image's (rows, columns).
    camera
        From the mesh to pixels; by default they are the same.
    mask
        True for the pixels to use; by default all.
    """

    #: the memory that may go to keeping shape functions, which are then single precision
    table_bytes = 0

    def __init__(
        self,
        basis: skfem.CellBasis,
        shape: tuple[int, ...],
        camera: Camera | None = None,
        mask: np.ndarray | None = None,
    ) -> None:
        elem = getattr(basis, "elem", None)
        planar = isinstance(basis, skfem.CellBasis) and basis.mesh.dim() == 2
        if not (planar and isinstance(elem, skfem.ElementVector) and elem.dim == 2):
            raise InputError(
                "Correlation needs a two-component basis on a 2D mesh, such as "
                "ConvolutionBasis(mesh, skfem.ElementVector(skfem.ElementQuad1())), or the mesh."
            )
        self.basis, self.shapes, self.shape = basis, shapes_of(basis), tuple(shape)
        self.camera = camera or Camera.identity()
        cells = self.cells = self.shapes.cells
        depth = cells.points @ self.camera.matrix[2, :2] + self.camera.matrix[2, 2]
        if depth.min() <= 0 <= depth.max():
            raise InputError(
                "The camera's horizon runs through the mesh. Check the last row of its matrix, "
                "which is 0, 0, 1 for a view from straight ahead."
            )
        #: (nodes, 2) column and row, snapped so that round-off cannot move an edge past a pixel
        self.nodes = np.round(self.camera.to_pixels(cells.points.T).T, 6).clip(-1e9, 1e9)
        # The linear functions and the element's map, in terms of [1, xi, eta, xi eta].
        xi, eta = square = np.array([[-1.0, 1, 1, -1], [-1, -1, 1, 1]])
        at_square = reference_functions(cells.elem, (square + 1) / 2)[0]
        self.linear = at_square.T @ np.column_stack([xi**0, xi, eta, xi * eta]) / 4
        self.maps = np.ascontiguousarray(self.linear.T @ cells.coordinates)

        allowed = np.ones(shape, bool) if mask is None else np.ascontiguousarray(mask, bool)
        self.starts = np.zeros(cells.count + 1, np.int64)
        scanned = np.ascontiguousarray(self.nodes[cells.corners]), allowed, self.starts
        spread(raster_kernel.scan, cells.count, *scanned, np.empty((2, 0), np.float32))
        self.counts = self.starts[1:].copy()
        np.cumsum(self.starts, out=self.starts)
        #: (2, pixels) column and row
        self.points = np.empty((2, self.starts[-1]), np.float32)
        self.local = np.empty_like(self.points)
        if self.starts[-1]:
            spread(raster_kernel.scan, cells.count, *scanned, self.points)
            arguments = self.maps, self.camera.inverse, self.starts, self.points, self.local
            spread(raster_kernel.invert, cells.count, *arguments)
        #: the elements that are integrated
        self.joined = np.ones(cells.count, bool)
        if isinstance(self.shapes, ConvolutionShapes):
            self.joined = self.shapes.joined
        if basis.tind is not None:
            self.joined = self.joined & np.isin(np.arange(cells.count), basis.tind)

        # What a pixel is to each element, at its middle.
        self.centres = self.camera.to_pixels(cells.centres.T).T
        self.jacobians = self.camera.jacobian(cells.centres.T)
        axes = cells.jacobians(cells.middle)
        self.to_reference = inverse(axes)
        self.areas = abs(determinant(self.jacobians) * determinant(axes)) / (1 + cells.simplex)
        self.small_area = float(np.percentile(self.areas, 10))
        #: pixels per mesh unit
        self.scale = self.camera.scale(cells.points[cells.corners[:, 0]].T)

    def __len__(self) -> int:
        return self.points.shape[1]

    def cut(self, joined: np.ndarray, shapes: Shapes | None = None) -> "PixelQuadrature":
        """The same pixels for the `joined` elements alone, whose patches then stop at the rest.

        `shapes` replaces the functions with others on the same mesh.
        """
        other = copy.copy(self)
        for name in ("expansion", "groups", "pattern", "schedule"):
            other.__dict__.pop(name, None)
        other.joined, other.shapes = joined, (shapes or self.shapes).cut(joined)
        other.basis = with_shapes(self.basis, other.shapes)
        return other

    @property
    def own_functions(self) -> np.ndarray:
        """(elements, k): the scalar functions that sit on each element, not just reach it."""
        return self.shapes.supports[:, : len(self.basis.dofs.element_dofs) // 2]

    @cached_property
    def indices(self) -> np.ndarray:
        """Each pixel's place in the flattened image."""
        out = np.empty(len(self), np.int32)

        def fill(run: slice) -> None:
            columns, rows = self.points[:, run].astype(np.int32)
            out[run] = rows * np.int32(self.shape[1]) + columns

        in_slices(fill, len(self))
        return out

    @cached_property
    def region(self) -> np.ndarray:
        """An image that is true at the pixels."""
        return self.image(np.ones(len(self), bool), False)

    def element_sum(self, values: np.ndarray) -> np.ndarray:
        """Add pixel data up in each element."""
        out, filled = np.zeros(self.cells.count), np.flatnonzero(self.counts)
        out[filled] = np.add.reduceat(values, self.starts[filled], dtype=float)
        return out

    def take(self, image: np.ndarray) -> np.ndarray:
        """The image's value at each pixel."""
        flat, indices = np.asarray(image).ravel(), self.indices
        out = np.empty(len(self), flat.dtype)
        in_slices(lambda run: flat.take(indices[run], out=out[run], mode="clip"), len(self))
        return out

    def image(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """The reverse of `take`."""
        out, indices = np.full(self.shape, fill, values.dtype), self.indices
        in_slices(lambda run: out.ravel().__setitem__(indices[run], values[run]), len(self))
        return out

    def corner_sum(self, values: np.ndarray) -> np.ndarray:
        """Add (elements, corners, k) values up at the nodes."""
        return self._corners.T @ values.reshape(-1, values.shape[2])

    @cached_property
    def _corners(self) -> sparse.csr_array:
        return incidence(self.cells.corners.reshape(-1, 1), len(self.nodes))

    def runs(self) -> list[tuple[int, int]]:
        """The first and the last-plus-one element of a few runs per thread, of equal work."""
        work = self.starts + WIDTH * np.arange(len(self.starts))
        count = min(3 * thread_count() if thread_count() > 1 else 1, work[-1] // 10_000 + 1)
        ends = np.searchsorted(work, work[-1] * np.arange(count + 1) // count)
        return list(pairwise(ends.tolist()))

    def interpolate(self, u: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The field with the DOF vector `u` at every pixel, (2, pixels)."""
        out = np.empty_like(self.points) if out is None else out
        nodal = np.ascontiguousarray(u, float).reshape(len(self.shapes.locations), 2)
        expansion = self.expansion
        each(lambda run: interpolate(*run, expansion, nodal, out), self.runs())
        return out

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Pixel data as (..., elements, most pixels), the layout of `stock_basis`."""
        real = np.arange(self.counts.max()) < self.counts[:, None]
        out = np.zeros(values.shape[:-1] + real.shape)
        out[..., real] = values
        return out[..., self.joined, :]

    def stock_basis(self) -> skfem.CellBasis:
        """An ordinary basis with this quadrature, for any form. It needs kilobytes per pixel."""
        X, elements = (self.padded(self.local) + 1) / 2, np.flatnonzero(self.joined)
        area = np.abs(self.basis.mapping.detDF(X, tind=elements))
        quadrature = X, self.padded(np.ones(len(self))) / area
        if isinstance(self.basis, ConvolutionBasis):
            return self.basis._like(elements=elements, quadrature=quadrature)
        return skfem.Basis(self.basis.mesh, self.basis.elem, None, None, elements, quadrature)

    @cached_property
    def groups(self) -> sparse.csr_array:
        """Elements by scalar functions; the rows of elements that are not joined are empty."""
        sizes = self.shapes.sizes * self.joined
        members = self.shapes.supports[np.arange(self.shapes.supports.shape[1]) < sizes[:, None]]
        pointers = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int32)
        shape = len(sizes), len(self.shapes.locations)
        return sparse.csr_array((np.ones(len(members), bool), members, pointers), shape)

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Where K has entries."""
        return pattern(self.groups)

    @cached_property
    def schedule(self) -> list[list[np.ndarray]]:
        """Rounds of runs of elements. The runs of a round share no function, so need no lock."""
        elements = np.flatnonzero(self.joined)
        centres = self.cells.centres[elements]
        extent = np.ptp(centres, axis=0)
        elements = elements[np.argsort(centres[:, extent.argmax()], kind="stable")]
        # Runs must be wider than two patches, or more than two rounds are needed.
        across = np.sqrt(
            len(elements) * extent.max() / max(extent.min(), extent.max() / len(elements), 1e-300)
        )
        count = int(np.clip(across // 14 * 2, 1, 8 * thread_count()))
        rounds: list[tuple[np.ndarray, list[np.ndarray]]] = []
        work = np.cumsum(self.counts[elements] + 4 * WIDTH)
        for run in np.split(
            elements, np.searchsorted(work, work[-1] * np.arange(1, count) / count)
        ):
            touched = np.zeros(len(self.shapes.locations), bool)
            touched[self.shapes.supports[run]] = True
            for taken, runs in rounds:
                if not (taken & touched).any():
                    taken |= touched
                    runs.append(np.sort(run))
                    break
            else:
                rounds.append((touched, [np.sort(run)]))
        return [runs for _, runs in rounds]

    @cached_property
    def expansion(self) -> Expansion:
        """The basis as the compiled loops take it."""
        shapes = self.shapes
        kinds, examples, degree = shapes.polynomial_kinds
        polynomials = np.empty((0, 1, 1))
        if len(examples):
            polynomials, degree = self._fit_polynomials(examples, degree)
        slots, patches, depth = np.empty((0, 0, 0), np.int16), _NO_PATCHES, (2 * degree + 1) ** 2
        if isinstance(shapes, ConvolutionShapes):
            slots, patches = shapes.slots, shapes.patches
            depth = max(depth, slots.shape[1] * (slots.shape[2] + len(patches.powers)))
        lengths = np.where(
            (kinds < 0) & self.joined, -(-self.counts // WIDTH) * WIDTH * shapes.sizes, 0
        )
        return Expansion(
            tables=np.empty(lengths.sum() * (4 * lengths.sum() <= self.table_bytes), np.float32),
            table_starts=np.cumsum(lengths) - lengths,
            tabulated=np.zeros(len(kinds), bool),
            starts=self.starts[:-1],
            stops=self.starts[1:],
            local=self.local,
            supports=shapes.supports,
            sizes=shapes.sizes,
            kinds=kinds,
            polynomials=polynomials,
            degree=degree,
            corners=self.cells.corners,
            maps=self.maps,
            linear=self.linear,
            slots=slots,
            patches=patches,
            depth=depth,
        )

    def _fit_polynomials(self, examples: np.ndarray, degree: int) -> tuple[np.ndarray, int]:
        line = np.polynomial.chebyshev.chebpts1(degree + 1)
        X = (np.reshape(np.meshgrid(line, line), (2, -1)) + 1) / 2
        values = self.shapes.table(*self.cells.tile(X, examples))[:, 0]
        solve = np.linalg.inv(np.vander(line, increasing=True))
        fitted = np.kron(solve, solve) @ values.reshape(len(examples), X.shape[1], -1)
        fitted = fitted.reshape(len(examples), degree + 1, degree + 1, -1)
        degree = int(np.max(np.nonzero(np.abs(fitted).max(axis=(0, 3)) > 1e-11)))
        kept = fitted[:, : degree + 1, : degree + 1].reshape(len(examples), (degree + 1) ** 2, -1)
        return np.ascontiguousarray(kept), degree


def _empty(dimensions: int, dtype: type) -> np.ndarray:
    return np.empty((0,) * dimensions, dtype)


# Stock elements have no patches, but share the compiled loops, and so their argument types.
_NO_PATCHES = Patches(
    points=_empty(2, float),
    frames=_empty(3, float),
    starts=_empty(1, np.int64),
    members=_empty(1, np.int32),
    kinds=_empty(1, np.int64),
    radii=_empty(1, float),
    monomials=_empty(1, np.int64),
    powers=_empty(2, np.int64),
    local_starts=_empty(1, np.int64),
    local=_empty(2, float),
    matrix_starts=_empty(1, np.int64),
    matrices=_empty(1, float),
)
