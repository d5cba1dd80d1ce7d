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
class RankDofs:
    """A rank has the unknowns with the rising ``numbers`` among ``total``, or all for ``None``."""

    total: int
    numbers: Array | None = None
    communicator: Communicator = Communicator()

    @property
    def count(self) -> int:
        return self.total if self.numbers is None else len(self.numbers)

    def of(self, whole: Rows) -> Rows:
        """Return this rank's entries of a vector, or its rows of a matrix."""
        return whole if self.numbers is None else whole[self.numbers]

    def within(self, matrix: csr_matrix) -> csr_matrix:
        """Return this rank's rows and columns of a matrix."""
        return matrix if self.numbers is None else matrix[self.numbers][:, self.numbers]

    def places(self, numbers: Array) -> Array:
        """Return the local numbers of global unknowns; those of other ranks get meaningless
        ones."""
        if self.numbers is None:
            return numbers
        return np.searchsorted(self.numbers, numbers).astype(np.int32)

    def whole(self, local: Array) -> Array:
        """Return the vector of all unknowns, on every rank."""
        if self.numbers is None:
            return local
        whole = np.zeros(self.total)
        whole[self.numbers[self._is_owned]] = local[self._is_owned]
        return self.communicator.sum(whole)

    @cached_property
    def _is_owned(self) -> Array:
        """Mark the local unknowns that this rank owns; each unknown has one owner."""
        assert self.numbers is not None
        owners = self.communicator.owners(self.numbers, self.total)
        return owners[self.numbers] == self.communicator.rank
