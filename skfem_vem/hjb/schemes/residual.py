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
#: Takes the same number and points to the jets of a function whose controls are to be used.
KnownJets = Callable[[int, Array], Array]
#: This stands in for a block's number at points on the boundary.
ON_EDGES = -1

B = TypeVar("B", bound=BlockSeries, covariant=True)


def operator_for(
    hamiltonian: Pointwise, cache: Cache | None, sources: Sequence[Array] = ()
) -> Operator:
    """Return F for numbered blocks. The ``sources``, one for each block, are added to f."""

    def operator(number: int, x: Array, jets: Array) -> Linearisation:
        if number == ON_EDGES:
            return hamiltonian(x, jets)
        source = sources[number] if sources else None
        if cache is None:
            return hamiltonian(x, jets, source)
        return hamiltonian.on_block(cache, number, x, jets, source)

    return operator


class Residual(Generic[B]):
    """This evaluates the residual, without boundary data, and its Jacobian on a layout's cells."""

    blocks: Sequence[B]
    ncells: int  #: of the whole mesh
    gram: csr_matrix | Jacobian  #: the inner product in which steps are measured
    at: Array  #: the iterate at which all else is taken
    linearisations: Sequence[Linearisation] = ()  #: F and its derivative there, on each block

    def move_to(self, operator: Operator, u: Array, guess: KnownJets | None = None) -> None:
        """Make ``u`` the iterate, and evaluate F and its derivative there.

        The controls are the best ones for ``u``, or for a ``guess`` if there is one.
        """
        self.at = u
        self.linearisations = []  # The old ones are freed before the new ones are computed.
        for number, block in enumerate(self.blocks):
            jets = block.jets(block.series(u))
            if guess is None:
                best = operator(number, block.x, jets)
            else:
                guessed = guess(number, block.x)
                best = operator(number, block.x, guessed).at(jets - guessed)
            self.linearisations.append(best)

    def vector(self) -> Array:
        raise NotImplementedError

    def jacobian(self) -> Jacobian:
        raise NotImplementedError

    def stabilising_terms(self) -> list[Array]:
        """Return loads, shaped like the residual, that change the solution by about its error."""
        raise NotImplementedError

    def cell_means(self, fields: Iterable[Array]) -> Array:
        """Return each cell's mean absolute value of a field, which is given block by block.

        It is zero on the cells of other ranks.
        """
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
        """Return about 200 points, spread evenly by weight, and the iterate's jets there."""
        spacing = sum(block.area.sum() for block in self.blocks) / 200
        x, jets = [], []
        for block in self.blocks:
            reached = np.cumsum(block.dx)
            chosen = np.searchsorted(
                reached, np.arange(min(spacing, reached[-1]) / 2, reached[-1], spacing)
            )
            x.append(block.x[:, chosen])
            jets.append(block.jets(block.series(self.at))[:, chosen])
        return np.hstack(x), np.hstack(jets)


AnyResidual = Residual[BlockSeries]
