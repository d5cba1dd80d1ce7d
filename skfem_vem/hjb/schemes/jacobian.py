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
    """A Jacobian is applied without a matrix, and assembled only if it is to be factorised.

    ``products`` takes a vector to each block's local vectors, and ``matrices`` gives each block's
    local matrices. The sparse ``rest`` is added.
    """

    blocks: Sequence[BlockSeries]
    products: Callable[[Array], Iterable[Array]]
    matrices: Callable[[], Iterable[Array]]
    rest: csr_matrix

    def __matmul__(self, u: Array) -> Array:
        product = scattered([block.numbers for block in self.blocks], self.products(u), len(u))
        return product + self.rest @ u if self.rest.nnz else product

    def diagonal(self) -> Array:
        local = [np.einsum("cii->ci", matrices).copy() for matrices in self.matrices()]
        numbers = [block.numbers for block in self.blocks]
        return scattered(numbers, local, self.rest.shape[0]) + self.rest.diagonal()

    def tocsr(self) -> csr_matrix:
        cells = assembled(self.blocks, self.matrices(), self.rest.shape[0])
        return cells + self.rest if self.rest.count_nonzero() else cells


def assembled(blocks: Sequence[BlockSeries], local: Iterable[Array], count: int) -> csr_matrix:
    numbers = [block.numbers for block in blocks]
    return summed_in_turn(numbers, numbers, local, (count, count))


def scattered(numbers: Iterable[Array], local: Iterable[Array], count: int) -> Array:
    total = np.zeros(count)
    for places, values in zip(numbers, local, strict=True):
        np.add.at(total, places.ravel(), values.ravel())
    return total
