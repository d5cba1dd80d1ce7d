"""The rates of jumps between nodes that have a given drift and diffusion.

No rate is negative. The drift is a central difference as far as the diffusion allows that, and
the rest of it is an upwind difference.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..._arrays import Array, cross, dot, length
from ..grids.cut_grid import CutGrid
from ..grids.grid import Grid, Stencil
from .actions import Actions
from .selling import selling

#: The relative error of a second difference is h² times this, for a wave half as long as the
#: domain: a twelfth of its fourth derivative over its second.
_ERROR_CONSTANT = (4 * np.pi) ** 2 / 12
#: A matrix of correlations with this determinant is far from singular.
_REGULAR = 0.1
#: A diffusion counts as nearly singular if its :func:`degeneracy` is above this.
NEARLY_SINGULAR = 0.5


@dataclass(frozen=True, eq=False)
class Jumps:
    """Each jump starts at one of some nodes, whose place among them is its row."""

    rows: Array
    targets: Array
    rates: Array

    @classmethod
    def of(cls, rows: Array, targets: Array, rates: Array) -> Jumps:
        """Return the jumps with a positive rate, from arrays ``(..., n)`` for n rows."""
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
        jumps, b[:, some], diagonal[:, some] = _along_arms(grid, nodes[some], actions[some])
        jumps = jumps.renumbered(some)
    lengths = grid.lengths.take(nodes, axis=-1)
    rates = np.maximum(np.array([-b, b]), 0)
    if diagonal.any():
        # An upwind difference has this much diffusion of its own.
        numerical = (rates * lengths).sum(axis=0) / 2
        rates += 2 * np.maximum(diagonal - numerical, 0) / lengths.sum(axis=0)
    return rates * grid.has_neighbour.take(nodes, axis=-1) / lengths, jumps


def _along_arms(grid: Grid, nodes: Array, actions: Actions) -> tuple[Jumps, Array, Array]:
    """Return the jumps off the axes that mixed derivatives need.

    The other results are the drift and the diffusion that those jumps leave to the axes.
    """
    spacing, count = grid.spacing.take(nodes, axis=1), len(nodes)
    weights, vectors = arms_of(grid, nodes, actions)
    A = np.einsum("kin,kjn->ijn", weights[:, None] * vectors, vectors)
    is_axis = np.abs(vectors).sum(axis=1) == 1
    on_axes = np.einsum("kn,kin->in", weights * is_axis, np.abs(vectors)) * spacing**2
    arms, rows = np.nonzero((weights > 1e-14 * weights.max(axis=0)) & ~is_axis)
    weights, vectors = weights[arms, rows], vectors[arms, :, rows].T
    rows, steps = np.tile(rows, 2), np.hstack([vectors, -vectors])
    ends, shares = grid.arms(nodes[rows], steps)
    opposite = np.roll(shares, len(weights))
    rates = 2 * np.tile(weights, 2) / (shares * (shares + opposite))
    moves = grid.x.take(ends.nodes[0], axis=1)
    if (cut := np.flatnonzero(ends.weights[0] < 1)).size:
        moves[:, cut] = Stencil(ends.nodes[:, cut], ends.weights[:, cut])(grid.x)
    moves -= grid.x.take(nodes[rows], axis=1)

    def summed(terms: Array) -> Array:
        return np.array([np.bincount(rows, row, count) for row in terms])

    # Tilting the rates by e · A⁻¹ b / 2 would add the drift b, and no diffusion.
    # Where that would make a rate negative, all of the node's tilts are scaled down.
    slopes = _solved(A, (actions.b - summed(rates * moves)) / spacing)
    tilts = np.einsum("in,in->n", steps, slopes[:, rows]) / 2
    steepest = np.ones(count)
    np.maximum.at(steepest, rows, tilts)
    rates *= 1 + opposite * tilts / steepest[rows]
    # On a stretched grid the arms have a little more or less diffusion than they were meant to.
    meant = summed(np.tile(weights, 2) * steps**2 / 2) * spacing**2
    on_axes = np.maximum(on_axes + meant - summed(rates * moves**2 / 2), 0)
    jumps = Jumps.of(rows, ends.nodes, rates * ends.weights)
    return jumps, actions.b - summed(rates * moves), on_axes


def arms_of(grid: Grid, nodes: Array, actions: Actions) -> tuple[Array, Array]:
    """Return the weights and the arms of Selling's formula, in the units of the nodes' cells."""
    spacing = grid.spacing.take(nodes, axis=1)
    A = actions.A / (spacing[:, None] * spacing)
    return selling(A, _ERROR_CONSTANT * degeneracy(A) / grid.resolution**2)


def degeneracy(A: Array) -> Array:
    """Return one for a singular A, and little if its correlations are moderate.

    Then an arm has many cells only along an axis on which they are narrow, and does little harm.
    """
    roots = np.sqrt(np.maximum(np.einsum("iin->in", A), 0))
    rows, columns = ([pair[k] for pair in combinations(range(len(A)), 2)] for k in (0, 1))
    scales = roots[rows] * roots[columns]
    correlations = A[rows, columns] / np.where(scales > 0, scales, np.inf)
    determinant = 1 - (correlations**2).sum(axis=0)
    if len(A) == 3:
        determinant += 2 * correlations.prod(axis=0)
    return np.clip(1 - determinant / _REGULAR, 0.01, 1)


def _solved(A: Array, b: Array) -> Array:
    """Return A⁻¹ b at each point by Gauss–Jordan elimination, with A made just regular."""
    dimension = len(b)
    rows = np.concatenate([A + 1e-10 * np.trace(A) * np.eye(dimension)[..., None], b[:, None]], 1)
    for i in range(dimension):
        pivot_row = rows[i] / np.maximum(rows[i, i], 1e-10 * np.trace(A))
        rows -= rows[:, i, None] * pivot_row
        rows[i] = pivot_row
    return rows[:, -1]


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
