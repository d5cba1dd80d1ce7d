"""The rates of jumps between nodes that have a given drift and diffusion.

No rate is negative. The drift is a central difference as far as the diffusion allows that, and
the rest of it is an upwind difference.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, cross, dot, length
from ..grids.cut_grid import CutGrid
from ..grids.grid import Grid
from .actions import Actions
from .selling import selling


@dataclass(frozen=True, eq=False)
class Jumps:
    """Each jump starts at one of some nodes, whose place among them is its row."""

    rows: Array
    targets: Array
    rates: Array

    @classmethod
    def of(cls, rows: Array, targets: Array, rates: Array) -> Jumps:
        """Return those that happen, of arrays ``(..., n)`` for n rows."""
        happens = rates > 0
        return cls(np.broadcast_to(rows, rates.shape)[happens], targets[happens], rates[happens])

    @classmethod
    def joined(cls, parts: Sequence[Jumps]) -> Jumps:
        none = np.empty(0, dtype=int)
        return cls(
            np.concatenate([none, *(part.rows for part in parts)]),
            np.concatenate([none, *(part.targets for part in parts)]),
            np.concatenate([np.empty(0), *(part.rates for part in parts)]),
        )

    def renumbered(self, rows: Array) -> Jumps:
        return Jumps(rows[self.rows], self.targets, self.rates)


def lattice_rates(grid: Grid, nodes: Array, actions: Actions) -> tuple[Array, Jumps]:
    """Return the rates ``(2, d, n)`` to the nodes' neighbours, and the jumps to other nodes."""
    diagonal, b, jumps = actions.diagonal, actions.b, Jumps.joined([])
    if (some := np.flatnonzero(actions.off_diagonal.any(axis=0))).size:
        b = b.copy()
        jumps, b[:, some] = _along_arms(grid, nodes[some], actions[some])
        diagonal[:, some], jumps = 0, jumps.renumbered(some)
    lengths = grid.lengths[..., nodes]
    rates = np.maximum(np.array([-b, b]), 0)
    if diagonal.any():
        # An upwind difference has this much diffusion of its own.
        numerical = (rates * lengths).sum(axis=0) / 2
        rates += 2 * np.maximum(diagonal - numerical, 0) / lengths.sum(axis=0)
    return rates * grid.has_neighbour[..., nodes] / lengths, jumps


def _along_arms(grid: Grid, nodes: Array, actions: Actions) -> tuple[Jumps, Array]:
    """Return the jumps for a diffusion with mixed derivatives, and the drift that they leave."""
    spacing, count = grid.spacing[:, nodes], len(nodes)
    A = actions.A / (spacing[:, None] * spacing)
    # This length balances the error of long arms against that of the added diffusion.
    weights, vectors = selling(A, max(np.sqrt(grid.resolution), 2))
    arms, rows = np.nonzero(weights > 1e-14 * weights.max(axis=0))
    weights, vectors = weights[arms, rows], vectors[arms, :, rows].T
    rows, steps = np.tile(rows, 2), np.hstack([vectors, -vectors])
    ends, shares = grid.arms(nodes[rows], steps)
    opposite = np.roll(shares, len(weights))
    rates = 2 * np.tile(weights, 2) / (shares * (shares + opposite))
    moves = ends(grid.x) - grid.x[:, nodes[rows]]

    def drift_left(rates: Array) -> Array:
        return actions.b - [np.bincount(rows, rates * move, count) for move in moves]

    # Tilting the rates by e · A⁻¹ b / 2 adds the drift b, and no diffusion.
    regular = A + 1e-10 * np.trace(A) * np.eye(len(A))[..., None]
    tilts = np.linalg.solve(regular.T, (drift_left(rates) / spacing).T[..., None])[..., 0].T
    rates *= 1 + opposite * np.clip((steps * tilts[:, rows]).sum(axis=0) / 2, -1, 1)
    return Jumps.of(rows, ends.nodes, rates * ends.weights), drift_left(rates)


def polygon_jumps(grid: CutGrid, nodes: Array, actions: Actions) -> Jumps:
    """Return the jumps from nodes on a polygon, for a drift that does not point outside.

    Of the diffusion, only the part along a straight side is kept.
    """
    rows, spacing = np.arange(len(nodes)), grid.spacing[:, nodes]
    corners, b = grid.sectors[..., nodes], actions.b / spacing
    edges = (grid.x[:, corners] - grid.x[:, None, None, nodes]) / spacing[:, None, None]
    first, second = edges[:, 0], edges[:, 1]
    sines = np.array([cross(b, second) / length(second), cross(first, b) / length(first)])
    areas = cross(first, second)
    sector = np.where(areas > 0, sines.min(axis=0), -np.inf).argmax(axis=0)
    corners, edges = corners[:, sector, rows], edges[:, :, sector, rows]
    rates = np.array([cross(b, edges[:, 1]), cross(edges[:, 0], b)]) / areas[sector, rows]
    # A drift that misses the triangle by rounding follows the nearer edge.
    rates = np.where(rates[::-1] < 0, dot(b, edges) / dot(edges, edges), rates)

    tangents = grid.tangents[:, nodes]
    along = np.einsum("in,ijn,jn->n", tangents, actions.A, tangents) * grid.is_straight[nodes]
    neighbours = np.array([grid.previous[nodes], grid.following[nodes]])
    lengths = length(grid.x[:, neighbours] - grid.x[:, None, nodes])
    diffusive = 2 * along / (lengths * lengths.sum(axis=0))
    return Jumps.of(rows, np.vstack([corners, neighbours]), np.vstack([rates, diffusive]))
