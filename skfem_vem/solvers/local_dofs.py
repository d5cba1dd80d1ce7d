"""The unknowns that a rank holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array
from .communicator import Communicator

Rows = TypeVar("Rows", Array, csr_matrix)


@dataclass(frozen=True, eq=False)
class LocalDofs:
    """Those with the rising ``numbers`` among ``total``; ``None`` for all."""

    total: int
    numbers: Array | None = None
    communicator: Communicator = Communicator()

    @property
    def count(self) -> int:
        return self.total if self.numbers is None else len(self.numbers)

    def of(self, whole: Rows) -> Rows:
        """The entries of a vector, or the rows of a matrix."""
        return whole if self.numbers is None else whole[self.numbers]

    def within(self, matrix: csr_matrix) -> csr_matrix:
        return matrix if self.numbers is None else matrix[self.numbers][:, self.numbers]

    def places(self, numbers: Array) -> Array:
        """Among the held unknowns; nonsense for the others."""
        return (
            numbers
            if self.numbers is None
            else np.searchsorted(self.numbers, numbers).astype(np.int32)
        )

    def whole(self, held: Array) -> Array:
        """The vector of all unknowns, on every rank."""
        if self.numbers is None:
            return held
        whole = np.zeros(self.total)
        whole[self.numbers[self._leads]] = held[self._leads]
        return self.communicator.sum(whole)

    @cached_property
    def _leads(self) -> Array:
        """Where this is the one rank that speaks for an unknown."""
        assert self.numbers is not None
        return (
            self.communicator.owners(self.numbers, self.total)[self.numbers]
            == self.communicator.rank
        )
