"""The discrete equation, evaluated on polynomial coefficients a block of cells at a time.

It equals what :class:`HJBForms` assembles, and is many times faster.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array
from ..controls.cache import Cache
from ..controls.pointwise import Linearisation, Pointwise
from .jacobian import Jacobian, scattered
from .series import BlockSeries

#: Takes the number of a block, its points ``(2, n)`` and the jets there to F.
Operator = Callable[[int, Array, Array], Linearisation]
#: In place of that number, for points on the boundary.
ON_EDGES = -1

B = TypeVar("B", bound=BlockSeries, covariant=True)


def operator_for(
    hamiltonian: Pointwise, cache: Cache | None, sources: Sequence[Array] = ()
) -> Operator:
    """The ``sources``, one for each block, are added to f."""

    def operator(number: int, x: Array, jets: Array) -> Linearisation:
        if number == ON_EDGES:
            return hamiltonian(x, jets)
        source = sources[number] if sources else None
        if cache is None:
            return hamiltonian(x, jets, source)
        return hamiltonian.on_block(cache, number, x, jets, source)

    return operator


class Residual(Generic[B]):
    """The residual, without boundary data, and its Jacobian, on the cells of a layout."""

    blocks: Sequence[B]
    ncells: int  #: of the whole mesh
    gram: csr_matrix | Jacobian  #: the inner product in which steps are measured
    at: Array  #: the iterate at which all else is taken
    linearisations: Sequence[Linearisation] = ()  #: F and its derivative there, on each block

    def move_to(self, operator: Operator, u: Array) -> None:
        self.at, self.linearisations = u, ()
        self.linearisations = [
            operator(number, block.x, block.jets(block.series(u)))
            for number, block in enumerate(self.blocks)
        ]

    def vector(self) -> Array:
        raise NotImplementedError

    def jacobian(self) -> Jacobian:
        raise NotImplementedError

    def stabilising_terms(self) -> list[Array]:
        """Vectors like the residual's, to which the solution responds by about its error."""
        raise NotImplementedError

    def cell_means(self, fields: Iterable[Array]) -> Array:
        """Of the absolute values of a field on each block; zero on the cells of other ranks."""
        means = np.zeros(self.ncells)
        for block, field in zip(self.blocks, fields, strict=True):
            means[block.cells] = block.means(np.abs(field))
        return means

    @property
    def pairs(self) -> Iterator[tuple[B, Linearisation]]:
        return zip(self.blocks, self.linearisations, strict=True)

    def _summed(self, local: Sequence[Array]) -> Array:
        return scattered([block.numbers for block in self.blocks], local, len(self.at))

    def sample(self) -> tuple[Array, Array]:
        """About two hundred points, spread evenly by weight, and the last iterate's jets there."""
        spacing, x, jets = sum(block.area.sum() for block in self.blocks) / 200, [], []
        for block in self.blocks:
            reached = np.cumsum(block.dx)
            chosen = np.searchsorted(
                reached, np.arange(min(spacing, reached[-1]) / 2, reached[-1], spacing)
            )
            x.append(block.x[:, chosen])
            jets.append(block.jets(block.series(self.at))[:, chosen])
        return np.hstack(x), np.hstack(jets)


AnyResidual = Residual[BlockSeries]
