"""Equations between unknowns, and their elimination."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix, diags, vstack

from .._arrays import Array
from .._stored import Stored

#: A relation whose own factors have shrunk below this repeats earlier ones, as at a vertex that
#: two edges share. Enforcing what little differs would fix a derivative by chance.
_REDUNDANT = 0.05
#: A factor below this is left over from rounding, and is dropped.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Relations(Stored, stored_as="assembly.Relations"):
    """Relations are the equations ``matrix @ u = right`` between unknowns.

    Each row is solved for one of the unknowns in its row of ``own``, whose factors in ``matrix``
    are near one.
    """

    matrix: csr_matrix
    own: csr_matrix
    right: Array

    @classmethod
    def stacked(cls, parts: Sequence["Relations"]) -> "Relations":
        matrix = vstack([part.matrix for part in parts]).tocsr()
        own = vstack([part.own for part in parts]).tocsr()
        return cls(matrix, own, np.concatenate([part.right for part in parts]))

    def within(self, free: csr_matrix, offset: Array) -> tuple[csr_matrix, Array, float]:
        """Eliminate the relations from the vectors ``offset + free @ z``.

        Return the new ``free`` and ``offset``, and the largest residual of a relation whose
        unknowns were all fixed.
        """
        matrix, own = _pruned(self.matrix @ free), abs(_pruned(self.own) @ free)
        right = self.right - self.matrix @ offset
        kept = np.ones(free.shape[1])
        misses = 0.0
        while True:
            candidates = abs(matrix).multiply(own > _REDUNDANT).tocsr()
            sizes = _row_maxima(candidates)
            misses = max(misses, np.abs(right[np.diff(matrix.indptr) == 0]).max(initial=0))
            if not (rows := np.flatnonzero(sizes > _REDUNDANT)).size:
                return free[:, np.flatnonzero(kept)].tocsr(), offset, misses
            matrix, own, right = matrix[rows], own[rows], right[rows]
            pivots = np.asarray(candidates[rows].argmax(axis=1)).ravel()
            chosen = _independent(matrix[:, pivots], sizes[rows])
            kept[pivots[chosen]] = 0
            factors = np.asarray(matrix[np.flatnonzero(chosen), pivots[chosen]]).ravel()
            place = csr_matrix(
                (1 / factors, (pivots[chosen], np.arange(len(factors)))), (len(kept), len(factors))
            )
            # The old z, from the new one.
            turn = ((diags(kept) - place @ matrix[chosen]) @ diags(kept)).tocsr()
            shift = place @ right[chosen]
            free, offset = free @ turn, offset + free @ shift
            right = (right - matrix @ shift)[~chosen]
            matrix, own = _pruned(matrix[~chosen] @ turn), own[~chosen] @ abs(turn)


def _pruned(matrix: csr_matrix) -> csr_matrix:
    matrix = matrix.tocsr(copy=True)
    matrix.data[np.abs(matrix.data) < _ROUNDING] = 0
    matrix.eliminate_zeros()
    return matrix


def _row_maxima(matrix: csr_matrix) -> Array:
    """Return the largest entry in each row of a matrix that has no negative ones."""
    maxima = np.zeros(matrix.shape[0])
    np.maximum.at(maxima, np.repeat(np.arange(len(maxima)), np.diff(matrix.indptr)), matrix.data)
    return maxima


def _independent(at_pivots: csr_matrix, sizes: Array) -> Array:
    """Mark rows none of which holds the pivot of another, preferring those with large pivots."""
    shuffled = np.random.default_rng(0).permutation(len(sizes))
    ranks = 1.0 + np.argsort(np.lexsort((shuffled, np.round(4 * sizes.clip(max=1)))))
    rivals = (abs(at_pivots) + abs(at_pivots).T) > 0
    return _row_maxima((rivals @ diags(ranks)).tocsr()) == ranks
