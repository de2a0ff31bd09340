"""Radial basis interpolation on one patch: the paper's first appendix.

Coordinates are local and count elements, so the kernel's radius is a / 2. A patch's *terms* are
one cubic spline kernel per node, followed by the monomials up to order p.
"""

from functools import cache
from itertools import product

import numpy as np

from .radial_kernel import fill_terms


@cache
def exponents(dim: int, p: int) -> np.ndarray:
    """The monomials' powers, (count, dim), lowest total order first."""
    powers = [k for k in product(range(p + 1), repeat=dim) if sum(k) <= p]
    return np.array(sorted(powers, key=sum), dtype=np.int64)


def terms(points: np.ndarray, nodes: np.ndarray, radius: np.ndarray, p: int) -> np.ndarray:
    """[Psi, p] at `points` (patches, n, dim), for patches of `nodes` (patches, m, dim)."""
    powers = exponents(nodes.shape[2], p)
    out = np.empty((*points.shape[:2], nodes.shape[1] + len(powers)))
    fill_terms(np.ascontiguousarray(points), np.ascontiguousarray(nodes), radius, powers, out)
    return out


def coefficients(nodes: np.ndarray, radius: np.ndarray, p: int) -> np.ndarray:
    """The paper's [K; L], (patches, terms, m), such that W = terms @ coefficients.

    It is NaN for a patch whose nodes cannot tell the monomials apart.
    """
    m = nodes.shape[1]
    rows = terms(nodes, nodes, radius, p)
    size = rows.shape[2]
    out = np.full((len(nodes), size, m), np.nan)
    if size > 2 * m:
        return out
    P = rows[:, :, m:]
    unit = P / np.maximum(np.linalg.norm(P, axis=1, keepdims=True), 1e-6)
    full_rank = np.linalg.eigvalsh(np.swapaxes(unit, 1, 2) @ unit)[:, 0] > 1e-11
    system = np.zeros((full_rank.sum(), size, size))
    system[:, :m] = rows[full_rank]
    system[:, m:, :m] = np.swapaxes(P[full_rank], 1, 2)
    out[full_rank] = np.linalg.solve(system, np.eye(size, m))
    return out
