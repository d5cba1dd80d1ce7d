"""The generator of the chain for one action at each node."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import vstack

from ..._arrays import Array
from ..controls.pointwise import chunks
from .actions import Actions
from .player import CHUNK, Player


class Generator:
    """The ``rates`` of all jumps as a matrix, and the other arrays of :class:`Rates` in full."""

    def __init__(self, player: Player, actions: Actions) -> None:
        grid, walls, self.actions = player.grid, player.leaving.walls, actions
        parts, nodes = [], np.arange(grid.size)
        self.discount, self.reward = np.empty((2, grid.size))
        self.ends, self.is_barred = np.empty((2, grid.size), dtype=bool)
        self.outflow = np.zeros((grid.dimension, len(grid.boundary)))
        for some in chunks(grid.size, CHUNK):
            rates = player.rates(nodes[some], actions[some])
            parts.append(rates.matrix(grid.size))
            self.discount[some], self.reward[some] = rates.discount, rates.reward
            self.ends[some], self.is_barred[some] = rates.ends, rates.is_barred
            self.outflow[:, walls.places(rates.nodes[rates.boundary])] = rates.outflow
        self.rates = parts[0] if len(parts) == 1 else vstack(parts, format="csr")
        self.jumping = self.rates @ np.ones(grid.size)  #: the sum of each node's rates

    @cached_property
    def bands(self) -> tuple[Array, Array] | None:
        """The rates to the previous node and to the next one, if there are no others."""
        lower, upper = self.rates.diagonal(-1), self.rates.diagonal(1)
        count = np.count_nonzero(lower) + np.count_nonzero(upper)
        return (lower, upper) if count == self.rates.nnz else None
