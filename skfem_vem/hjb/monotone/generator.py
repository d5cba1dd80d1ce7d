"""The generator of the chain for one action at each node."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, csr_matrix, vstack

from ..._arrays import Array
from ..controls.pointwise import chunks
from .actions import Actions
from .player import CHUNK, Player


@dataclass(frozen=True, eq=False)
class Generator:
    """A generator has the ``rates`` of all jumps as a matrix, and the rest of :class:`Rates`.

    With regimes, the states are all nodes in the first, then all in the second, and so on.
    """

    actions: Actions
    rates: csr_matrix
    discount: Array
    reward: Array
    ends: Array
    is_barred: Array
    outflow: Array
    parts: Sequence[Generator] = ()  #: those of the regimes, without the switches between them

    @classmethod
    def of(cls, player: Player, actions: Actions, earlier: Generator | None = None) -> Generator:
        """Compute the rates. Those of an ``earlier`` generator are kept where they still hold."""
        grid, walls = player.grid, player.leaving.walls
        discount, reward = np.empty((2, grid.size))
        ends, is_barred = np.empty((2, grid.size), dtype=bool)
        outflow = np.zeros((grid.dimension, len(grid.boundary)))
        blocks, nodes = [], np.arange(grid.size)
        if earlier is not None:
            changed = np.flatnonzero(actions.differ_from(earlier.actions))
            if len(changed) < grid.size / 2:
                blocks, nodes = [earlier.rates], changed
                discount[:], reward[:] = earlier.discount, earlier.reward
                ends[:], is_barred[:] = earlier.ends, earlier.is_barred
                outflow[:] = earlier.outflow
        for part in chunks(len(nodes), CHUNK):
            some = nodes[part]
            rates = player.rates(some, actions[some])
            blocks.append(rates.matrix(grid.size))
            discount[some], reward[some] = rates.discount, rates.reward
            ends[some], is_barred[some] = rates.ends, rates.is_barred
            outflow[:, walls.places(some[rates.boundary])] = rates.outflow
        matrix = blocks[0] if len(blocks) == 1 else vstack(blocks, format="csr")
        if len(nodes) < grid.size:
            rows = np.arange(grid.size)
            rows[nodes] = grid.size + np.arange(len(nodes))
            matrix = matrix[rows]
        return cls(actions, matrix, discount, reward, ends, is_barred, outflow)

    @classmethod
    def coupled(cls, actions: Actions, parts: Sequence[Generator], switching: Array) -> Generator:
        """Join the regimes' generators by the rates ``(from, to, N)`` of ``switching``."""
        ends = np.array([part.ends for part in parts])
        switches = between_regimes(switching * ~ends[:, None])
        return cls(
            actions,
            block_diag([part.rates for part in parts], format="csr") + switches,
            np.concatenate([part.discount for part in parts]),
            np.concatenate([part.reward for part in parts]),
            ends.ravel(),
            np.concatenate([part.is_barred for part in parts]),
            np.hstack([part.outflow for part in parts]),
            parts,
        )

    @cached_property
    def jumping(self) -> Array:
        """Return the sum of each node's rates."""
        return self.rates @ np.ones(len(self.ends))

    @cached_property
    def bands(self) -> tuple[Array, Array] | None:
        """Return the rates to the previous node and to the next one, if there are no others."""
        lower, upper = self.rates.diagonal(-1), self.rates.diagonal(1)
        count = np.count_nonzero(lower) + np.count_nonzero(upper)
        return (lower, upper) if count == self.rates.nnz else None


def between_regimes(blocks: Array) -> csr_matrix:
    """Return the matrix over all states that has the entries ``(from, to, N)`` at each node."""
    count, _, size = blocks.shape
    rows, columns, nodes = np.nonzero(blocks)
    places = rows * size + nodes, columns * size + nodes
    return csr_matrix((blocks[rows, columns, nodes], places), (count * size,) * 2)
