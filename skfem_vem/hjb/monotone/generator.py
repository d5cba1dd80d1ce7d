"""The generator of the chain for one action at each node."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix, vstack

from ..._arrays import Array
from ..controls.pointwise import chunks
from .actions import Actions
from .player import CHUNK, Player


class Generator:
    """A generator has the ``rates`` of all jumps as a matrix, and the rest of :class:`Rates`.

    The rows of an ``earlier`` generator are kept where the action is the same.
    """

    def __init__(self, player: Player, actions: Actions, earlier: Generator | None = None) -> None:
        grid, walls, self.actions = player.grid, player.leaving.walls, actions
        self.discount, self.reward = np.empty((2, grid.size))
        self.ends, self.is_barred = np.empty((2, grid.size), dtype=bool)
        self.outflow = np.zeros((grid.dimension, len(grid.boundary)))
        parts, nodes = [], np.arange(grid.size)
        if earlier is not None:
            changed = np.flatnonzero(actions.differ_from(earlier.actions))
            if len(changed) < grid.size / 2:
                parts, nodes = [earlier.rates], changed
                self.discount[:], self.reward[:] = earlier.discount, earlier.reward
                self.ends[:], self.is_barred[:] = earlier.ends, earlier.is_barred
                self.outflow[:] = earlier.outflow
        for part in chunks(len(nodes), CHUNK):
            some = nodes[part]
            rates = player.rates(some, actions[some])
            parts.append(rates.matrix(grid.size))
            self.discount[some], self.reward[some] = rates.discount, rates.reward
            self.ends[some], self.is_barred[some] = rates.ends, rates.is_barred
            self.outflow[:, walls.places(some[rates.boundary])] = rates.outflow
        self.rates: csr_matrix = parts[0] if len(parts) == 1 else vstack(parts, format="csr")
        if len(nodes) < grid.size:
            rows = np.arange(grid.size)
            rows[nodes] = grid.size + np.arange(len(nodes))
            self.rates = self.rates[rows]
        self.jumping = self.rates @ np.ones(grid.size)  #: the sum of each node's rates

    @cached_property
    def bands(self) -> tuple[Array, Array] | None:
        """Return the rates to the previous node and to the next one, if there are no others."""
        lower, upper = self.rates.diagonal(-1), self.rates.diagonal(1)
        count = np.count_nonzero(lower) + np.count_nonzero(upper)
        return (lower, upper) if count == self.rates.nnz else None
