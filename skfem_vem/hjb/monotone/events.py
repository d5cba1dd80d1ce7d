"""What an event does to the values on a grid, and to the chain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import block_diag, csr_matrix

from ..._arrays import Array
from ..grids.cell_means import cell_means
from ..grids.function import GridFunction, extended
from ..grids.grid import Grid
from ..problems.events import AfterEvent, RegimeEvent
from ..problems.jets import gradient_of
from ..problems.moves import Move


def after_event(events: Sequence[RegimeEvent], grid: Grid, u: Array) -> Array:
    """Return the values to go on with, for those of each regime in turn.

    Beside a new kink or jump they are means over the cells. Elsewhere that would only add
    diffusion, so as much as a mean changes u itself is taken off again.
    """
    found = []
    for event, values in zip(events, u.reshape(-1, grid.size), strict=True):
        before = partial(extended, GridFunction.of(grid, values))
        after = AfterEvent(event, before)
        at_nodes = after(grid.x)
        smoothing, smoothing_before = cell_means(after, grid) - at_nodes, cell_means(before, grid)
        smoothing_before -= values
        shared = np.clip(smoothing_before, np.minimum(smoothing, 0), np.maximum(smoothing, 0))
        found.append(at_nodes + smoothing - shared)
    return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class EventJumps:
    """These are the jumps between the states of the chain that an event stands for."""

    weights: csr_matrix  #: the derivative of the values after the event by those before it
    #: At each state, what the values lose because u is extended as a constant beyond the domain.
    left_out: Array
    moves: list[Move]  #: for each regime

    @classmethod
    def of(cls, events: Sequence[RegimeEvent], grid: Grid, u: Array, sign: int) -> EventJumps:
        blocks, left_out, moves = [], [], []
        for event, values in zip(events, u.reshape(-1, grid.size), strict=True):
            function = GridFunction.of(grid, values)
            move = Move.of(event, partial(extended, function), grid.x, sign)
            moves.append(move)
            options, nodes = np.nonzero(move.weights)
            targets, weights = move.targets[:, options, nodes], move.weights[options, nodes]
            stencil = grid.stencil(targets, anywhere=True)
            places = np.broadcast_to(nodes, stencil.nodes.shape).ravel(), stencil.nodes.ravel()
            entries = (weights * stencil.weights).ravel()
            blocks.append(csr_matrix((entries, places), (grid.size, grid.size)))
            gaps = targets - stencil(grid.x)
            gaps *= np.abs(gaps) > grid.slack[:, None]
            rises = (stencil(gradient_of(function.jets)) * gaps).sum(axis=0)
            left_out.append(np.bincount(nodes, np.abs(weights * rises), grid.size))
        return cls(block_diag(blocks, format="csr"), np.concatenate(left_out), moves)
