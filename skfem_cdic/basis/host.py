"""Every use of scikit-fem's private members, each where nothing public serves.

A form takes all elements at once, and a basis has no way to ask for less. So the forms' assembly
is wrapped: a `Batched` basis goes through it a part at a time, and any other goes straight through.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import wraps

import numpy as np
import skfem
from scipy import sparse
from skfem.assembly import Form

Fields = dict[str, object]


class Batched(ABC):
    """Stands in for a basis whose functions would not all fit in memory."""

    @abstractmethod
    def batches(self, fields: Fields) -> Iterator[tuple[skfem.CellBasis, Fields]]:
        """Ordinary bases that share out the elements, each with its part of a form's `fields`."""


class ValueShape:
    """Tells `interpolator` the shape of a value, which it would ask the linear element for."""

    elem: skfem.Element

    @property
    def _base_tensor_order(self) -> tuple[int, ...]:
        return (self.elem.dim,) if isinstance(self.elem, skfem.ElementVector) else ()


def projection_system(basis: skfem.AbstractBasis, interp: object, dtype: type | None) -> tuple:
    """The mass matrix and load of `project`, for all the kinds of `interp` that it takes."""
    return basis._projection(interp, dtype=dtype)


def _summed(assemble: Callable[..., tuple]) -> Callable[..., tuple]:
    @wraps(assemble)
    def in_batches(form: Form, ubasis: object, vbasis: object = None, **w: object) -> tuple:
        if not isinstance(ubasis, Batched):
            return assemble(form, ubasis, vbasis, **w)
        if vbasis not in (None, ubasis):
            raise ValueError("Trial and test functions must be on this one quadrature.")
        parts = (form.assemble(basis, **own) for basis, own in ubasis.batches(w))
        total = sparse.coo_array(sum(parts))
        return np.array(total.coords), total.data, total.shape, None

    return in_batches


def _by_element(elemental: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    @wraps(elemental)
    def in_batches(form: skfem.Functional, v: object, **w: object) -> np.ndarray:
        if not isinstance(v, Batched):
            return elemental(form, v, **w)
        parts = [(basis.tind, elemental(form, basis, **own)) for basis, own in v.batches(w)]
        elements, values = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return values[..., np.argsort(elements)]

    return in_batches


skfem.BilinearForm._assemble = _summed(skfem.BilinearForm._assemble)
skfem.LinearForm._assemble = _summed(skfem.LinearForm._assemble)
skfem.Functional.elemental = _by_element(skfem.Functional.elemental)
