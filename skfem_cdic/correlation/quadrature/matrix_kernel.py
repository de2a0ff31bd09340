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
    components: tuple[int, ...],
    blocks: bool,
) -> None:
    """out = A x, all flat. The length of `components`, two or three, is fixed when compiling."""
    size, one, two = np.uint64(len(components)), np.uint64(1), np.uint64(2)
    for row in range(first, last):
        u = v = w = 0.0
        run = range(np.uint64(pointers[row]), np.uint64(pointers[row + 1]))
        if blocks:
            for k in run:
                for j in range(size):
                    at, value = size * size * k + j, x[size * np.uint32(columns[k]) + j]
                    u, v = u + entries[at] * value, v + entries[at + size] * value
                    w += entries[at + two * size] * value if size > two else 0.0
        else:
            for k in run:
                at = size * np.uint32(columns[k])
                u, v = u + entries[k] * x[at], v + entries[k] * x[at + one]
                w += entries[k] * x[at + two] if size > two else 0.0
        for j in components:
            out[len(components) * row + j] = (u, v, w)[j]
