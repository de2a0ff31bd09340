"""The compiled sum of spots behind synthetic speckle."""

import numpy as np

from ..support.compiled import compiled

REACH = 2  #: a spot's radius is at most this many cells


@compiled
def sum_spots(
    first: int,
    last: int,
    x: np.ndarray,
    seed: int,
    density: float,
    radius: float,
    variation: float,
    out: np.ndarray,
) -> None:
    """Add up the spots (1 - r^2 / R^2)^4 at the (2, n) points `x`, in units of cells.

    A hash of its position decides each cell's spot, so the pattern has no edge and no period.
    """
    for n in range(first, last):
        total, column, row = 0.0, int(np.floor(x[0, n])), int(np.floor(x[1, n]))
        for j in range(row - REACH, row + REACH + 1):
            for i in range(column - REACH, column + REACH + 1):
                mixed = np.uint64(
                    i * 0x1F123BB5 + j * 0x2545F4914F6CDD1D + seed * 0x5851F42D4C957F2D
                )
                for _ in range(2):
                    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0x369DEA0F31A53F85)
                bits = np.int64(mixed ^ (mixed >> np.uint64(32)))
                if (bits & 0xFFFF) < density * 0x10000:
                    dx = x[0, n] - i - ((bits >> 16) & 0xFFFF) / 0x10000
                    dy = x[1, n] - j - ((bits >> 32) & 0xFFFF) / 0x10000
                    size = radius * (1 - variation * ((bits >> 48) & 0xFFFF) / 0x10000)
                    height = max(1 - (dx * dx + dy * dy) / (size * size), 0.0)
                    total += (height * height) * (height * height)
        out[n] = total
