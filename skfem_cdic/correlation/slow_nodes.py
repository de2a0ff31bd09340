"""The few nodes that still move when the rest have converged, and how to finish them cheaply."""

from typing import NamedTuple

import numpy as np

from .quadrature.pixels import PixelQuadrature

_BLOCK = 32
_LONGEST_RUN = 500  # elements, so that a large patch is shared between threads


class Stragglers(NamedTuple):
    """The functions that go on iterating, and the runs of elements that they reach."""

    free: np.ndarray
    runs: list[tuple[int, int]]

    @classmethod
    def around(cls, pixels: PixelQuadrature, slow: np.ndarray) -> "Stragglers | None":
        """The `slow` functions and their neighbours. None if that is much of the mesh."""
        free = np.zeros(len(slow), bool)
        free[pixels.own_functions[pixels.joined & slow[pixels.own_functions].any(axis=1)]] = True
        reached = pixels.groups @ free
        # Whole blocks of elements make for a few long runs, not many short ones.
        blocks = np.logical_or.reduceat(reached, np.arange(0, len(reached), _BLOCK))
        if blocks.mean() > 0.4:
            return None
        ends = np.flatnonzero(np.diff(blocks, prepend=False, append=False)).reshape(-1, 2)
        runs = [
            (start, min(start + _LONGEST_RUN, last))
            for first, last in np.minimum(_BLOCK * ends, len(reached)).tolist()
            for start in range(first, last, _LONGEST_RUN)
        ]
        return cls(free, runs)


def relaxation(
    step: np.ndarray, last: np.ndarray, factor: np.ndarray, slow: np.ndarray
) -> np.ndarray:
    """Aitken's factor for the `slow` nodes, which otherwise creep or swing long after the rest.

    `last` is the step before, and `factor` what it was multiplied by.
    """
    change = last[slow] - step[slow]
    secant = (last[slow] * change).sum(axis=1) / np.maximum((change**2).sum(axis=1), 1e-300)
    out = np.ones(len(step))
    out[slow] = np.where(secant > 0, np.clip(factor[slow] * secant, 0.4, 3), 1.5)
    return out
