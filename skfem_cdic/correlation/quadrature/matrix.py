"""Symmetric sparse matrices on nodes that each carry an x and a y."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...support.threads import spread
from .matrix_kernel import couple, multiply


def pattern(groups: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """CSR pointers and columns that couple all nodes within each row of `groups`."""
    users, count = groups.T.tocsr(), groups.shape[1]
    arrays = [
        np.asarray(array, np.int32)
        for array in (users.indptr, users.indices, groups.indptr, groups.indices)
    ]
    pointers = np.zeros(count + 1, np.int64)
    spread(couple, count, *arrays, pointers, np.empty(0, np.int32), grain=200)
    np.cumsum(pointers, out=pointers)
    columns = np.empty(pointers[-1], np.int32)
    spread(couple, count, *arrays, pointers, columns, grain=200)
    return pointers, columns


@dataclass(frozen=True)
class NodalMatrix:
    """CSR over nodes, each row's diagonal first. An entry is [xx, xy, yy], or one number."""

    pointers: np.ndarray
    columns: np.ndarray
    entries: np.ndarray

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        """The product with (nodes, 2) values."""
        out = np.empty(x.shape)
        arguments = self.pointers, self.columns, self.entries, x.ravel(), out.ravel()
        spread(multiply, len(x), *arguments, grain=1 + 100_000 * len(x) // len(self.columns))
        return out

    def diagonal(self) -> np.ndarray:
        """Each node's entry with itself."""
        return self.entries[self.pointers[:-1]]

    def tocsr(self) -> sparse.csr_matrix:
        """The blocks written out, on scikit-fem's numbering of vector DOFs."""
        blocks = self.entries[:, [[0, 1], [1, 2]]]
        size = 2 * len(self.pointers) - 2
        matrix = sparse.bsr_matrix((blocks, self.columns, self.pointers), (size, size)).tocsr()
        matrix.sort_indices()
        return matrix
