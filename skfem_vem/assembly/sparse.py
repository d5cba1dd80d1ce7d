"""Add up local matrices and vectors."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix

from .._arrays import Array

#: Row numbers ``(ncells, m)``, column numbers ``(ncells, n)`` and entries ``(ncells, m, n)``.
Piece = tuple[Array, Array, Array]


def triplets(pieces: Iterable[Piece]) -> tuple[Array, Array]:
    """The indices ``(2, nentries)`` and the values of all entries."""
    pieces = list(pieces)
    ends = np.cumsum([0] + [entries.size for _, _, entries in pieces])
    indices = np.empty((2, ends[-1]), dtype=np.int32)
    data = np.empty(ends[-1], np.result_type(float, *{entries.dtype for _, _, entries in pieces}))
    for (rows, columns, entries), start, end in zip(pieces, ends, ends[1:], strict=False):
        indices[0, start:end].reshape(entries.shape)[:] = rows[:, :, None]
        indices[1, start:end].reshape(entries.shape)[:] = columns[:, None]
        data[start:end].reshape(entries.shape)[:] = entries
    return indices, data


def summed(pieces: Iterable[Piece], shape: tuple[int, int]) -> csr_matrix:
    (rows, columns), data = triplets(pieces)
    matrix = coo_matrix((data, (rows, columns)), shape=shape).tocsr()
    matrix.eliminate_zeros()
    return matrix
