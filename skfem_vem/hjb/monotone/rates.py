"""Rows of the chain's generator: what some actions do at some nodes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array
from ..grids.cut_grid import CutGrid
from ..grids.grid import Grid
from .actions import Actions
from .jumps import Jumps, lattice_rates, polygon_jumps
from .leaving import Leaving

#: A discount below this share of a node's other rates would be lost to rounding.
_ROUNDING = 1e-14


def added_discount(discount: Array, jumping: Array, least: float) -> Array:
    """Return a little discount for the actions without one, so that every policy has a value."""
    added = least + _ROUNDING * jumping
    return np.where(np.abs(discount) < added, added, 0)


@dataclass(frozen=True, eq=False)
class Values:
    """These are the values at all nodes, and the terms of the equation that no action changes."""

    u: Array
    #: What is added to L u - f unless the process ends, such as minus a time derivative.
    offset: Array
    #: ``(d, N)``: the gradient with which u goes on beyond a free side.
    slopes: Array | None
    inverse_step: float = 0.0  #: the reciprocal of a time step
    negligible: Array | float = 0.0  #: a gain in L u - f that is not worth a search
    least_discount: float = 0.0  #: for :func:`added_discount`, in a stationary problem


@dataclass(frozen=True, eq=False)
class Rates:
    """These are the rows of the generator for some actions at some nodes, which may repeat.

    L u - f is Σ rate (u at the target - u) - discount u + reward. Where the process ``ends``, there
    are no jumps, and the payoff is reward / discount.
    """

    nodes: Array
    neighbours: Array  #: ``(2 d, n)``, as is ``to_neighbours``
    to_neighbours: Array
    jumps: Jumps  #: to other nodes
    discount: Array
    reward: Array
    ends: Array
    is_barred: Array
    boundary: Array  #: which of the nodes are on the boundary, by their places among them
    outflow: Array  #: for each of those, the drift that leaves by a free side

    @classmethod
    def of(cls, leaving: Leaving, nodes: Array, actions: Actions) -> Rates:
        walls, grid = leaving.walls, leaving.walls.grid
        boundary, actions = np.flatnonzero(grid.is_boundary[nodes]), actions.copy()
        ends, is_barred = np.zeros((2, len(nodes)), dtype=bool)
        parts, outflow = [], np.zeros((grid.dimension, len(boundary)))
        if boundary.size:
            places = walls.places(nodes[boundary])
            ends[boundary], is_barred[boundary], noise = leaving.outcomes(places, actions[boundary])
            stays = ~ends[boundary]
            _end(grid, nodes, actions, boundary[~stays], walls.payoffs[places[~stays]])
            if (some := boundary[stays]).size:
                reflected = walls.reflected(places[stays], actions[some], noise[:, stays])
                actions[some], outflow[:, stays] = reflected.actions, reflected.outflow
                parts.append(reflected.across.renumbered(some))
                if isinstance(grid, CutGrid):
                    parts.append(polygon_jumps(grid, nodes[some], actions[some]).renumbered(some))
                    actions.b[:, some], actions.upper[:, some] = 0, 0
        to_neighbours, further = lattice_rates(grid, nodes, actions)
        shape = 2 * grid.dimension, len(nodes)
        return cls(
            nodes,
            grid.neighbours.take(nodes, axis=-1).reshape(shape),
            to_neighbours.reshape(shape),
            Jumps.joined([further, *parts]),
            actions.c.copy(),
            -actions.f,
            ends,
            is_barred,
            boundary,
            outflow,
        )

    @cached_property
    def totals(self) -> Array:
        """Return the sum of the rates of all jumps and of the discount."""
        further = np.bincount(self.jumps.rows, self.jumps.rates, len(self.nodes))
        return self.to_neighbours.sum(axis=0) + further + np.abs(self.discount)

    def residuals(self, values: Values) -> Array:
        """Return the discrete L u - f, with the offset."""
        u, jumps = values.u, self.jumps
        own = u[self.nodes]
        found = ((u[self.neighbours] - own) * self.to_neighbours).sum(axis=0)
        found += self.reward - self.discount * own
        if values.least_discount:
            added = added_discount(self.discount, self.totals, values.least_discount)
            found -= np.where(self.ends, 0, added * own)
        found += np.where(self.ends, 0, values.offset[self.nodes])
        if jumps.rows.size:
            rises = u[jumps.targets] - own[jumps.rows]
            found += np.bincount(jumps.rows, jumps.rates * rises, len(own))
        if values.slopes is not None:
            slopes = values.slopes[:, self.nodes[self.boundary]]
            found[self.boundary] += (self.outflow * slopes).sum(axis=0)
        return found

    def matrix(self, size: int) -> csr_matrix:
        """Return the rates of all jumps, with a column for each of ``size`` targets."""
        near = Jumps.of(np.arange(len(self.nodes)), self.neighbours, self.to_neighbours)
        jumps = Jumps.joined([near, self.jumps])
        order = np.argsort(jumps.rows, kind="stable")
        starts = np.zeros(len(self.nodes) + 1, dtype=np.int32)
        np.cumsum(np.bincount(jumps.rows, minlength=len(self.nodes)), out=starts[1:])
        entries = jumps.rates[order], jumps.targets[order].astype(np.int32), starts
        return csr_matrix(entries, (len(self.nodes), size))


def _end(grid: Grid, nodes: Array, actions: Actions, some: Array, payoffs: Array) -> None:
    """Replace some actions by an end with a payoff, as quick as their own way across a cell."""
    rates = actions[some].frequency(grid.spacing[:, nodes[some]]) + np.abs(actions.c[some])
    rates = np.where(rates > 0, rates, 1)
    actions.b[:, some], actions.upper[:, some] = 0, 0
    actions.c[some], actions.f[some] = rates, -rates * payoffs
