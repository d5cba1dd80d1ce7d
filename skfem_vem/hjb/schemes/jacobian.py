"""From the blocks' local vectors and matrices to global ones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array
from ...assembly.sparse import summed_in_turn
from .series import BlockSeries


@dataclass(frozen=True, eq=False)
class Jacobian:
    """It is applied without any matrix, and assembled only if it is to be factorised.

    ``actions`` takes a vector to each block's local vectors, and ``matrices`` gives each block's
    local matrices. The sparse ``rest`` is added.
    """

    blocks: Sequence[BlockSeries]
    actions: Callable[[Array], Sequence[Array]]
    matrices: Callable[[], Iterable[Array]]
    rest: csr_matrix

    def __matmul__(self, u: Array) -> Array:
        product = scattered([block.numbers for block in self.blocks], self.actions(u), len(u))
        return product + self.rest @ u if self.rest.nnz else product

    def tocsr(self) -> csr_matrix:
        cells = assembled(self.blocks, self.matrices(), self.rest.shape[0])
        return cells + self.rest if self.rest.count_nonzero() else cells


def assembled(blocks: Sequence[BlockSeries], local: Iterable[Array], count: int) -> csr_matrix:
    numbers = [block.numbers for block in blocks]
    return summed_in_turn(numbers, numbers, local, (count, count))


def scattered(numbers: Sequence[Array], local: Sequence[Array], count: int) -> Array:
    if not numbers:  # a rank without cells
        return np.zeros(count)
    return np.bincount(np.concatenate(numbers, axis=None), np.concatenate(local, axis=None), count)
