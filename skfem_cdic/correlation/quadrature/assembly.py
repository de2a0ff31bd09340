"""The paper's K and Q, as scikit-fem forms. The displacement solves K U = -Q.

On an ordinary basis they assemble as any form does. On a `PixelQuadrature`, with flat pixel
data, they take the compiled route. `grad_f` is the gradient by mesh coordinates, and `weight`
is optional.
"""

from functools import reduce
from typing import Any

import numpy as np
import skfem
from skfem.helpers import dot

from ...support.errors import InputError
from ...support.threads import each, serial_blas, thread_count
from .assembly_kernel import add_K, add_Q
from .matrix import NodalMatrix
from .pixels import PixelQuadrature


def _pixel_data(pixels: PixelQuadrature, values: Any, *leading: int) -> np.ndarray:
    shape = (*leading, len(pixels))
    if np.shape(values) not in (shape, ()):
        raise InputError(f"Pixel data have the shape {np.shape(values)}; give {shape}.")
    return np.require(
        np.broadcast_to(values, shape) if np.isscalar(values) else values, "f4", ["C", "W"]
    )


class _Stiffness(skfem.BilinearForm):
    def assemble(self, basis: Any, *others: Any, **fields: Any) -> Any:
        if isinstance(basis, PixelQuadrature):
            return self.blocks(basis, **fields).tocsr()
        return super().assemble(basis, *others, **fields)

    def blocks(self, pixels: PixelQuadrature, grad_f: Any, weight: Any = 1.0) -> NodalMatrix:
        """K as its three scalar blocks."""
        matrix = NodalMatrix(*pixels.pattern, np.zeros((len(pixels.pattern[1]), 3)))
        data = pixels.expansion, _pixel_data(pixels, grad_f, 2), _pixel_data(pixels, weight)
        with serial_blas():
            for runs in pixels.schedule:
                each(lambda run: add_K(run, *data, *pixels.pattern, matrix.entries), runs)
        return matrix


class _Load(skfem.LinearForm):
    def assemble(self, basis: Any, *others: Any, **fields: Any) -> Any:
        if isinstance(basis, PixelQuadrature):
            return self.pairs(basis, **fields).ravel()
        return super().assemble(basis, *others, **fields)

    def pairs(
        self,
        pixels: PixelQuadrature,
        f: Any,
        g: Any,
        grad_f: Any,
        weight: Any = 1.0,
        runs: list[tuple[int, int]] | None = None,
    ) -> np.ndarray:
        """Q as (functions, 2), from all elements or from some `runs` of them."""
        data = [pixels.expansion, _pixel_data(pixels, f), _pixel_data(pixels, g)]
        data += [_pixel_data(pixels, grad_f, 2), _pixel_data(pixels, weight)]

        def part(elements: np.ndarray) -> np.ndarray:
            out = np.zeros((len(pixels.shapes.locations), 2))
            add_Q(elements[pixels.joined[elements]], *data, out)
            return out

        parts = [np.arange(*run) for run in runs or pixels.runs()]
        if runs:
            parts = np.array_split(np.concatenate(parts), thread_count())
        return reduce(np.add, each(part, parts))


@_Stiffness
def K(u: Any, v: Any, w: Any) -> Any:
    return dot(v, w.grad_f) * dot(w.grad_f, u) * w.get("weight", 1)


@_Load
def Q(v: Any, w: Any) -> Any:
    return dot(v, w.grad_f) * (w.g - w.f) * w.get("weight", 1)
