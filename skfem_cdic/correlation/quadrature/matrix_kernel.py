"""Compiled loops for sparse matrices on nodes. Their tests use `scipy.sparse` as truth."""

import numpy as np

from ...support.compiled import compiled


@compiled
def couple(
    first: int,
    last: int,
    user_starts: np.ndarray,
    users: np.ndarray,
    group_starts: np.ndarray,
    groups: np.ndarray,
    pointers: np.ndarray,
    columns: np.ndarray,
) -> None:
    """The pattern of G.T @ G, diagonal first. Counts into `pointers[1:]` if `columns` is empty."""
    seen = np.full(len(user_starts), -1, np.int32)
    found = np.empty(len(user_starts) + 1, np.int32)
    for row in range(first, last):
        found[0], seen[row], count = row, row, 1
        for k in range(user_starts[row], user_starts[row + 1]):
            group = groups[group_starts[users[k]] : group_starts[users[k] + 1]]
            for j in range(len(group)):
                column = np.uint32(group[j])
                if seen[column] != row:
                    found[count], seen[column] = column, row
                    count += 1
        if len(columns):
            for j in range(count):
                columns[pointers[row] + j] = found[j]
        else:
            pointers[row + 1] = count


@compiled
def multiply(
    first: int,
    last: int,
    pointers: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = A x for flat (x, y) pairs. An entry is a block [xx, xy, yy], or one number for both."""
    blocks, flat = entries.shape[1] == 3, entries.ravel()
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for row in range(first, last):
        u, v = 0.0, 0.0
        run = range(np.uint64(pointers[row]), np.uint64(pointers[row + 1]))
        if blocks:
            for k in run:
                at = two * np.uint32(columns[k])
                u += flat[three * k] * x[at] + flat[three * k + one] * x[at + one]
                v += flat[three * k + one] * x[at] + flat[three * k + two] * x[at + one]
        else:
            for k in run:
                at = two * np.uint32(columns[k])
                u += flat[k] * x[at]
                v += flat[k] * x[at + one]
        out[2 * row], out[2 * row + 1] = u, v
