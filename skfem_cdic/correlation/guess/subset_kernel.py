"""The compiled loop that matches square subsets under affine warps."""

import numpy as np

from ...support.compiled import compiled, inner

RADIUS = 8
SAMPLES = (2 * RADIUS + 1) ** 2


@inner
def _solve(system: np.ndarray) -> None:
    """Gauss-Jordan on a positive definite (6, 7) system; the solution lands in the last column."""
    for i in range(6):
        pivot = 1 / system[i, i]
        for j in range(7):
            system[i, j] *= pivot
        for k in range(6):
            factor = system[k, i] if k != i else 0.0
            for j in range(7):
                system[k, j] -= factor * system[i, j]


@compiled
def refine(
    first: int,
    last: int,
    f: np.ndarray,
    inside: np.ndarray,
    g: np.ndarray,
    centres: np.ndarray,
    warps: np.ndarray,
    scores: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Improve each (2, 3) warp from subset offsets to `g`, by inverse compositional steps.

    `scores` become the zero-normalised correlations, and `counts` the samples behind them.
    `inside` must be false on the rim of `f`.
    """
    rows = np.empty((9, SAMPLES), np.float32)  # six sensitivities, then f, g and "is seen"
    offsets, system = np.empty((2, SAMPLES), np.float32), np.empty((6, 7))
    for k in range(first, last):
        cx, cy, w, size = centres[k, 0], centres[k, 1], warps[k], 0
        for y in range(max(cy - RADIUS, 0), min(cy + RADIUS + 1, f.shape[0])):
            for x in range(max(cx - RADIUS, 0), min(cx + RADIUS + 1, f.shape[1])):
                if inside[y, x]:
                    offsets[0, size], offsets[1, size], rows[6, size] = x - cx, y - cy, f[y, x]
                    rows[2, size] = (f[y, x + 1] - f[y, x - 1]) / 2
                    rows[5, size] = (f[y + 1, x] - f[y - 1, x]) / 2
                    size += 1
        for i in range(4):
            for n in range(size):
                rows[i + i // 2, n] = rows[2 + 3 * (i // 2), n] * offsets[i % 2, n]
        for iteration in range(12):
            seen = sf = sg = sff = sgg = sfg = 0.0
            for n in range(size):
                px = w[0, 0] * offsets[0, n] + w[0, 1] * offsets[1, n] + w[0, 2]
                py = w[1, 0] * offsets[0, n] + w[1, 1] * offsets[1, n] + w[1, 2]
                rows[7, n] = rows[8, n] = 0.0
                if 0 <= px < g.shape[1] - 1 and 0 <= py < g.shape[0] - 1:
                    x, y = int(px), int(py)
                    top = g[y, x] + (px - x) * (g[y, x + 1] - g[y, x])
                    bottom = g[y + 1, x] + (px - x) * (g[y + 1, x + 1] - g[y + 1, x])
                    a, b = np.float64(rows[6, n]), top + (py - y) * (bottom - top)
                    rows[7, n], rows[8, n] = b, 1.0
                    seen, sf, sg = seen + 1, sf + a, sg + b
                    sff, sgg, sfg = sff + a * a, sgg + b * b, sfg + a * b
            vf, vg = sff - sf * sf / seen, sgg - sg * sg / seen
            scores[k], counts[k] = (sfg - sf * sg / seen) / np.sqrt(vf * vg), seen
            if not scores[k] > min(0.15 * iteration - 0.1, 0.6):
                break
            gain = np.sqrt(vf / vg)
            for n in range(size):
                rows[7, n] = gain * (rows[7, n] - sg / seen) - (rows[6, n] - sf / seen)
            for i in range(6):
                for j in range(i, 7):
                    total, other = np.float32(0), j if j < 6 else 7
                    for n in range(size):
                        total += rows[i, n] * rows[other, n] * rows[8, n]
                    system[i, j] = total
                    if j < 6:
                        system[j, i] = total
                system[i, i] *= 1.001
            _solve(system)
            a, b, c, d = 1 + system[0, 6], system[1, 6], system[3, 6], 1 + system[4, 6]
            for i in range(2):
                u, v = w[i, 0] / (a * d - b * c), w[i, 1] / (a * d - b * c)
                w[i, 0], w[i, 1] = u * d - v * c, v * a - u * b
                w[i, 2] -= w[i, 0] * system[2, 6] + w[i, 1] * system[5, 6]
            if abs(system[2, 6]) + abs(system[5, 6]) < 0.05 and iteration > 0:
                break
