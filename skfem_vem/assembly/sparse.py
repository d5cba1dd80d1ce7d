"""Add up local matrices and vectors."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix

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
    """Stacks the local rows and multiplies by the matrix that sends each to its global row.

    That takes half the memory of going through triplets, and sorts nothing.
    """
    if not (pieces := list(pieces)):
        return csr_matrix(shape)
    targets = np.concatenate([rows for rows, _, _ in pieces], axis=None)
    widths = np.repeat([c.shape[1] for _, c, _ in pieces], [rows.size for rows, _, _ in pieces])
    starts = np.concatenate([[0], np.cumsum(widths)])
    columns, position = np.empty(starts[-1], dtype=np.int32), 0
    for _, numbers, entries in pieces:
        columns[position : position + entries.size].reshape(entries.shape)[:] = numbers[:, None]
        position += entries.size
    data = np.concatenate([entries for _, _, entries in pieces], axis=None)
    stacked = csr_matrix((data, columns, starts), (len(targets), shape[1]))
    each = np.arange(len(targets) + 1)
    return (
        csc_matrix((np.ones(len(targets)), targets, each), (shape[0], len(targets))).tocsr()
        @ stacked
    )
