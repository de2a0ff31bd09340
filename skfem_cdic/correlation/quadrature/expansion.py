"""A basis in the form that the compiled loops take."""

import numpy as np

from ...basis.radial_kernel import Patches
from ...basis.shapes import ConvolutionShapes, Shapes
from ...support.simd import WIDTH
from .assembly_kernel import Expansion
from .placing import Placement

_ROUND_OFF = 1e-11  # a fitted coefficient below this is zero

# Stock elements have no patches, but share the compiled loops, and so their argument types.
_AXES = 2, 3, 1, 1, 1, 1, 1, 2, 1, 2, 1, 1
_TYPES = "f8", "f8", "i8", "i4", "i8", "f8", "i8", "i8", "i8", "f8", "i8", "f8"
_NO_PATCHES = Patches(*(np.empty((0,) * n, kind) for n, kind in zip(_AXES, _TYPES, strict=True)))


def expand(
    shapes: Shapes, placement: Placement, linear: np.ndarray, joined: np.ndarray, table_bytes: int
) -> Expansion:
    """The `shapes` on their pixels, with room for tables of the `joined` elements if they fit."""
    kinds, examples, degree = shapes.polynomial_kinds
    polynomials = np.empty((0, 1, 1))
    if len(examples):
        polynomials, degree = _fit_polynomials(shapes, examples, degree)
    slots, patches, depth = np.empty((0, 0, 0), np.int16), _NO_PATCHES, (2 * degree + 1) ** 2
    if isinstance(shapes, ConvolutionShapes):
        slots, patches = shapes.slots, shapes.patches
        depth = max(depth, slots.shape[1] * (slots.shape[2] + len(patches.powers)))
    packs = -(-np.diff(placement.starts) // WIDTH)
    lengths = np.where((kinds < 0) & joined, packs * WIDTH * shapes.sizes, 0)
    return Expansion(
        components=tuple(range(placement.camera.dim)),
        tables=np.empty(lengths.sum() * (4 * lengths.sum() <= table_bytes), np.float32),
        table_starts=np.cumsum(lengths) - lengths,
        tabulated=np.zeros(len(kinds), bool),
        starts=placement.starts,
        local=placement.local,
        supports=shapes.supports,
        sizes=shapes.sizes,
        kinds=kinds,
        polynomials=polynomials,
        degree=degree,
        corners=shapes.cells.corners,
        maps=placement.maps,
        linear=linear,
        slots=slots,
        patches=patches,
        depth=depth,
    )


def _fit_polynomials(shapes: Shapes, examples: np.ndarray, degree: int) -> tuple[np.ndarray, int]:
    line = np.polynomial.chebyshev.chebpts1(degree + 1)
    X = (np.reshape(np.meshgrid(line, line), (2, -1)) + 1) / 2
    values = shapes.table(*shapes.cells.tile(X, examples))[:, 0]
    solve = np.linalg.inv(np.vander(line, increasing=True))
    fitted = np.kron(solve, solve) @ values.reshape(len(examples), X.shape[1], -1)
    fitted = fitted.reshape(len(examples), degree + 1, degree + 1, -1)
    degree = int(np.max(np.nonzero(np.abs(fitted).max(axis=(0, 3)) > _ROUND_OFF)))
    kept = fitted[:, : degree + 1, : degree + 1].reshape(len(examples), (degree + 1) ** 2, -1)
    return np.ascontiguousarray(kept), degree
