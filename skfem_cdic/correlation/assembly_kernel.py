"""Compiled loops over an element's pixels. Their tests hold them to stock scikit-fem assembly.

In each element the shape functions are `C.T @ phi` for a few *primitives* phi, which are cheap
to compute afresh for a block of pixels, so nothing is stored per function and pixel. They are
the monomials in (xi, eta) where the functions are exactly polynomials. Elsewhere they are each
corner's linear function times the terms of its patch.
"""

from typing import NamedTuple

import numpy as np

from ..basis.radial_kernel import Patches
from ..compiled import compiled, inner

BLOCK = 64  # A fixed length lets LLVM vectorise the loops over pixels without remainders.


class Expansion(NamedTuple):
    """All that the loops need to know of a basis and its pixels."""

    starts: np.ndarray  #: (elements,), each element's run of pixels
    stops: np.ndarray
    local: np.ndarray  #: (2, pixels), (xi, eta) in [-1, 1]
    supports: np.ndarray
    sizes: np.ndarray
    kinds: np.ndarray  #: (elements,), the row of `polynomials`, or -1
    polynomials: np.ndarray  #: (kinds, monomials, width)
    degree: int
    corners: np.ndarray
    maps: np.ndarray  #: (elements, 4, 2), x = [1, xi, eta, xi eta] @ map
    linear: np.ndarray  #: (corners, 4), N = linear @ [1, xi, eta, xi eta]
    slots: np.ndarray
    patches: Patches
    depth: int  #: the most primitives that any step needs


@inner
def _coefficients(ex: Expansion, e: int, scratch: np.ndarray) -> np.ndarray:
    """C, (primitives, width)."""
    if ex.kinds[e] >= 0:
        return ex.polynomials[ex.kinds[e]]
    patches, row = ex.patches, 0
    for c in range(ex.corners.shape[1]):
        kind = patches.kinds[ex.corners[e, c]]
        m = patches.local_starts[kind + 1] - patches.local_starts[kind]
        at = patches.matrix_starts[kind]
        for _ in range(m + patches.monomials[kind]):
            for j in range(scratch.shape[1]):
                scratch[row, j] = 0.0
            for j in range(m):
                scratch[row, np.uint16(ex.slots[e, c, j])] = patches.matrices[np.uint64(at + j)]
            row, at = row + 1, at + m
    return scratch[:row]


@inner
def _load(values: np.ndarray, start: int, count: int, out: np.ndarray) -> None:
    part = values[start:]
    for n in range(count):
        out[n] = part[n]
    for n in range(count, BLOCK):
        out[np.uint64(n)] = 0.0


@inner
def _monomials(work: np.ndarray, degree: int, phi: np.ndarray) -> None:
    """phi[j (degree + 1) + i] = xi^i eta^j, with xi and eta in the first rows of `work`."""
    for n in range(BLOCK):
        phi[0, n] = 1.0
    for t in range(1, (degree + 1) ** 2):
        lower, axis = (t - 1, 0) if t <= degree else (t - degree - 1, 1)
        for n in range(BLOCK):
            phi[t, n] = phi[lower, n] * work[axis, n]


@inner
def _patch_terms(ex: Expansion, e: int, work: np.ndarray, phi: np.ndarray) -> None:
    patches, shape, row = ex.patches, ex.maps[e], 0
    xi, eta, N, y0, y1 = work[0], work[1], work[2], work[3], work[4]
    for c in range(ex.corners.shape[1]):
        node = ex.corners[e, c]
        kind, frame = patches.kinds[node], patches.frames[node]
        for line in range(3):
            if line == 0:
                k0, k1, k2, k3 = ex.linear[c, 0], ex.linear[c, 1], ex.linear[c, 2], ex.linear[c, 3]
            else:
                fx, fy = frame[line - 1, 0], frame[line - 1, 1]
                k0 = fx * (shape[0, 0] - patches.points[node, 0])
                k0 += fy * (shape[0, 1] - patches.points[node, 1])
                k1 = fx * shape[1, 0] + fy * shape[1, 1]
                k2 = fx * shape[2, 0] + fy * shape[2, 1]
                k3 = fx * shape[3, 0] + fy * shape[3, 1]
            for n in range(BLOCK):
                work[2 + line, n] = k0 + k1 * xi[n] + (k2 + k3 * xi[n]) * eta[n]
        scale = 1 / patches.radii[kind]
        for j in range(patches.local_starts[kind], patches.local_starts[kind + 1]):
            at0, at1 = patches.local[j, 0], patches.local[j, 1]
            for n in range(BLOCK):
                # The cubic spline is (4/3) (a^3 - 4 b^3), with a and b cut off at zero.
                a0, a1 = 1 - abs(y0[n] - at0) * scale, 1 - abs(y1[n] - at1) * scale
                a0, a1 = (a0 if a0 > 0 else 0.0), (a1 if a1 > 0 else 0.0)
                b0, b1 = (a0 - 0.5 if a0 > 0.5 else 0.0), (a1 - 0.5 if a1 > 0.5 else 0.0)
                both = (a0 * a0 * a0 - 4 * b0 * b0 * b0) * (a1 * a1 * a1 - 4 * b1 * b1 * b1)
                phi[row, n] = N[n] * both * (16 / 9)
            row += 1
        for t in range(patches.monomials[kind]):
            for n in range(BLOCK):
                phi[row, n] = N[n]
            for axis in range(2):
                for _ in range(patches.powers[t, axis]):
                    for n in range(BLOCK):
                        phi[row, n] *= work[3 + axis, n]
            row += 1


@inner
def _primitives(
    ex: Expansion, e: int, start: int, count: int, degree: int, work: np.ndarray, phi: np.ndarray
) -> None:
    _load(ex.local[0], start, count, work[0])
    _load(ex.local[1], start, count, work[1])
    if ex.kinds[e] >= 0:
        _monomials(work, degree, phi)
    else:
        _patch_terms(ex, e, work, phi)


@inner
def _add_moments(phi: np.ndarray, count: int, densities: np.ndarray, out: np.ndarray) -> None:
    """out += densities @ phi[:count].T."""
    for k in range(len(densities)):
        for t in range(count):
            total = 0.0
            for n in range(BLOCK):
                total += densities[k, n] * phi[t, n]
            out[k, t] += total


@compiled
def interpolate(first: int, last: int, ex: Expansion, nodal: np.ndarray, out: np.ndarray) -> None:
    """The field with (functions, 2) values `nodal`, at every pixel, into `out` (2, pixels)."""
    scratch, phi = np.empty((ex.depth, ex.supports.shape[1])), np.empty((ex.depth, BLOCK))
    work, weights = np.empty((5, BLOCK)), np.empty((2, ex.depth))
    values, total = np.empty((2, ex.supports.shape[1])), np.empty((2, BLOCK))
    for e in range(first, last):
        C = _coefficients(ex, e, scratch)
        for j in range(ex.sizes[e]):
            values[0, j], values[1, j] = nodal[ex.supports[e, j], 0], nodal[ex.supports[e, j], 1]
        for t in range(len(C)):
            u, v = 0.0, 0.0
            for j in range(ex.sizes[e]):
                u, v = u + C[t, j] * values[0, j], v + C[t, j] * values[1, j]
            weights[0, t], weights[1, t] = u, v
        for start in range(ex.starts[e], ex.stops[e], BLOCK):
            count = min(BLOCK, ex.stops[e] - start)
            _primitives(ex, e, start, count, ex.degree, work, phi)
            for k in range(2):
                for n in range(BLOCK):
                    total[k, n] = 0.0
                for t in range(len(C)):
                    weight = weights[k, t]
                    for n in range(BLOCK):
                        total[k, n] += weight * phi[t, n]
                part = out[k, start:]
                for n in range(count):
                    part[n] = total[k, n]


@compiled
def add_Q(
    elements: np.ndarray,
    ex: Expansion,
    f: np.ndarray,
    g: np.ndarray,
    grad_f: np.ndarray,
    weight: np.ndarray,
    Q: np.ndarray,
) -> None:
    """Add the sum over pixels of weight (g - f) N grad_f to `Q` (functions, 2)."""
    scratch, phi = np.empty((ex.depth, ex.supports.shape[1])), np.empty((ex.depth, BLOCK))
    work, moments = np.empty((5, BLOCK)), np.empty((2, ex.depth))
    densities, local = np.empty((2, BLOCK)), np.empty((2, ex.supports.shape[1]))
    for e in elements:
        C = _coefficients(ex, e, scratch)
        for t in range(len(C)):
            moments[0, t] = moments[1, t] = 0.0
        for start in range(ex.starts[e], ex.stops[e], BLOCK):
            count = min(BLOCK, ex.stops[e] - start)
            _primitives(ex, e, start, count, ex.degree, work, phi)
            _load(f, start, count, work[0])
            _load(g, start, count, work[1])
            _load(weight, start, count, work[2])
            for k in range(2):
                _load(grad_f[k], start, count, densities[k])
                for n in range(BLOCK):
                    densities[k, n] *= work[2, n] * (work[1, n] - work[0, n])
            _add_moments(phi, len(C), densities, moments)
        for k in range(2):
            for j in range(ex.sizes[e]):
                local[k, j] = 0.0
            for t in range(len(C)):
                moment = moments[k, t]
                for j in range(ex.sizes[e]):
                    local[k, j] += C[t, j] * moment
            for j in range(ex.sizes[e]):
                Q[ex.supports[e, j], k] += local[k, j]


@compiled
def add_K(
    elements: np.ndarray,
    ex: Expansion,
    grad_f: np.ndarray,
    weight: np.ndarray,
    pointers: np.ndarray,
    columns: np.ndarray,
    K: np.ndarray,
) -> None:
    """Add the sum over pixels of weight N grad_f grad_f N to `K` (entries, [xx, xy, yy])."""
    width, side, wide = ex.supports.shape[1], ex.degree + 1, 2 * ex.degree + 1
    scratch, phi = np.empty((ex.depth, width)), np.empty((ex.depth, BLOCK))
    work, densities = np.empty((5, BLOCK)), np.empty((3, BLOCK))
    moments, gram = np.empty((3, wide * wide)), np.empty((side * side * 3, side * side))
    half = np.empty((side * side * 3, width))
    table, weighted = np.empty((width, BLOCK)), np.empty((3 * width, BLOCK))
    local, part = np.empty((width, 3 * width)), np.empty((width, 3 * width))
    power, place = np.empty(side * side, np.uint32), np.empty(len(pointers), np.uint32)
    for t in range(side * side):
        power[t] = (t // side) * wide + t % side
    for e in elements:
        C = _coefficients(ex, e, scratch)
        polynomial = ex.kinds[e] >= 0
        sums = moments if polynomial else local
        for i in range(sums.shape[0]):
            for j in range(sums.shape[1]):
                sums[i, j] = 0.0
        for start in range(ex.starts[e], ex.stops[e], BLOCK):
            count = min(BLOCK, ex.stops[e] - start)
            _primitives(ex, e, start, count, 2 * ex.degree, work, phi)
            _load(grad_f[0], start, count, work[0])
            _load(grad_f[1], start, count, work[1])
            _load(weight, start, count, work[2])
            for k in range(3):
                for n in range(BLOCK):
                    densities[k, n] = work[2, n] * work[k // 2, n] * work[(k + 1) // 2, n]
            if polynomial:
                _add_moments(phi, wide * wide, densities, moments)
                continue
            np.dot(C.T, phi[: len(C)], table)
            for k in range(3):
                for j in range(width):
                    for n in range(BLOCK):
                        weighted[k * width + j, n] = densities[k, n] * table[j, n]
            np.dot(table, weighted.T, part)
            for i in range(width):
                for j in range(3 * width):
                    local[i, j] += part[i, j]
        if polynomial:
            # A product of two monomials is a monomial, so the moments hold their Gram matrix.
            for t in range(side * side):
                for k in range(3):
                    for u in range(side * side):
                        gram[3 * t + k, u] = moments[k, power[t] + power[u]]
            np.dot(gram, C, half)
            np.dot(C.T, half.reshape(side * side, 3 * width), local)
        for i in range(ex.sizes[e]):
            first = pointers[ex.supports[e, i]]
            row, entries = columns[first:], K[first:]
            for at in range(pointers[ex.supports[e, i] + 1] - first):
                place[np.uint32(row[at])] = at
            for j in range(ex.sizes[e]):
                at = place[np.uint32(ex.supports[e, j])]
                for k in range(3):
                    entries[at, k] += local[i, np.uint64(k * width + j)]
