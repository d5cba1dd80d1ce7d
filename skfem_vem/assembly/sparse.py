"""Add up local matrices and vectors."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csc_matrix, csr_matrix

from .._arrays import Array

#: Row numbers ``(ncells, m)``, column numbers ``(ncells, n)`` and entries ``(ncells, m, n)``.
Piece = tuple[Array, Array, Array]


def triplets(pieces: Iterable[Piece]) -> tuple[Array, Array]:
    """Return the indices ``(2, nentries)`` and the values of all entries."""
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
    """Add up local matrices into a global one.

    The local rows are stacked, and multiplied by the matrix that sends each to its global row. That
    takes half the memory of going through triplets, and sorts nothing.
    """
    if not (pieces := list(pieces)):
        return csr_matrix(shape)
    rows, columns, entries = zip(*pieces, strict=True)
    return summed_in_turn(
        rows, columns, entries, shape, np.result_type(*{e.dtype for e in entries})
    )


def summed_in_turn(
    rows: Sequence[Array],
    columns: Sequence[Array],
    entries: Iterable[Array],
    shape: tuple[int, int],
    dtype: DTypeLike = float,
) -> csr_matrix:
    """Do as :func:`summed` does, with the ``entries`` of only one piece in memory at a time."""
    if not rows:
        return csr_matrix(shape)
    targets = np.concatenate(rows, axis=None)
    widths = np.repeat([numbers.shape[1] for numbers in columns], [r.size for r in rows])
    starts = np.concatenate([[0], np.cumsum(widths)])
    indices, data = np.empty(starts[-1], dtype=np.int32), np.empty(starts[-1], dtype)
    end = 0
    for numbers, local in zip(columns, entries, strict=True):
        slots = slice(end, end + local.size)
        end = slots.stop
        indices[slots].reshape(local.shape)[:] = numbers[:, None]
        data[slots].reshape(local.shape)[:] = local
    stacked = csr_matrix((data, indices, starts), (len(targets), shape[1]))
    each = np.arange(len(targets) + 1)
    gather = csc_matrix((np.ones(len(targets)), targets, each), (shape[0], len(targets))).tocsr()
    return gather @ stacked
