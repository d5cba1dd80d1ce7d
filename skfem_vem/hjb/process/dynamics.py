"""The coefficients under the best policy, anywhere in the domain, for one stretch of time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..grids.differences import Differences, second
from ..grids.grid import Stencil
from ..monotone.actions import Actions
from ..monotone.chain import OPPONENT_STOPS, STOPS, Chain, Policy
from ..monotone.result import Snapshot
from ..problems.hjb import obstacle_at
from ..problems.jets import jet_length
from .faces import Faces

#: The coefficients are taken to vary over lengths of at least this share of the domain.
_SHORTEST = 0.02


class Dynamics:
    """This interpolates the actions at the nodes, which is to switch quickly between them.

    Its tables run over the states of the chain, regime by regime.
    """

    def __init__(self, snapshot: Snapshot, earlier: Dynamics | None = None) -> None:
        self.snapshot, self.chain, self.grid = snapshot, snapshot.chain, snapshot.chain.grid
        pairs = zip(self.chain.regimes, snapshot.policy.parts or [snapshot.policy], strict=True)
        self._table = np.hstack([_table_of(chain, policy) for chain, policy in pairs])
        if earlier is not None and earlier.chain is self.chain:
            self.faces: list[Faces] = earlier.faces
        else:
            self.faces = [Faces.of(chain.walls) for chain in self.chain.regimes]

    def locate(self, x: Array, regimes: Array) -> Stencil:
        stencil = self.grid.stencil(x, anywhere=True)
        return Stencil(stencil.nodes + self.grid.size * regimes, stencil.weights)

    def actions(self, stencil: Stencil) -> Actions:
        return Actions(stencil(self._table), self.grid.dimension)

    def lengths(self, x: Array) -> Array:
        """Return the domain's extents as the grid sees them: shorter where it is finer."""
        extents, cells = self.grid.extents[:, None], np.array(self.grid.shape)[:, None]
        return np.clip(self.grid.spacing_at(x) * cells, _SHORTEST * extents, extents)

    @cached_property
    def jets(self) -> Array:
        each = self.snapshot.u.reshape(-1, self.grid.size)
        return np.hstack([Differences(self.grid, u).jets for u in each])

    def values(self, x: Array, regimes: Array) -> Array:
        """Return u. Half of each corner's tangent makes it exact for quadratics."""
        stencil = self.locate(x, regimes)
        steps = x[:, None] - self.grid.x[:, stencil.nodes % self.grid.size]
        tangents = (self.jets[1 : 1 + len(x), stencil.nodes] * steps).sum(axis=0)
        return ((self.jets[0, stencil.nodes] + tangents / 2) * stencil.weights).sum(axis=0)

    def value_function(self, regime: int, x: Array) -> Array:
        """Return u in one regime at points ``(d, ...)``. Beyond the domain it goes on level."""
        flat = self.nearest(x.reshape(len(x), -1))
        return self.values(flat, np.full(flat.shape[1], regime)).reshape(x.shape[1:])

    def nearest(self, x: Array) -> Array:
        """Return the points, with one nearby in the grid's domain for each that is outside."""
        inside = self.grid.stencil(x, anywhere=True)(self.grid.x)
        return np.where(np.abs(inside - x) > 1e-12 * self.grid.extents[:, None], inside, x)

    def stops(self, x: Array, regimes: Array, stencil: Stencil) -> Iterator[tuple[Array, Array]]:
        """Yield the points at which someone stops, and what that pays."""
        if not (self.chain.player_can_stop or self.chain.opponent_can_stop):
            return
        stops = self.snapshot.policy.stops[stencil.nodes]
        for kind, name, side in ((STOPS, "obstacle", 1), (OPPONENT_STOPS, "opposing_obstacle", -1)):
            is_inside = ((stops == kind) * stencil.weights).sum(axis=0) > 0.5
            for regime in np.unique(regimes[is_inside]):
                chain, some = (
                    self.chain.regimes[regime],
                    np.flatnonzero(is_inside & (regimes == regime)),
                )
                sign = side * chain.sign
                payoffs = obstacle_at(getattr(chain.problem, name), sign, x[:, some])
                # Just outside a target, the obstacle is far worse than any value nearby.
                values = sign * self.snapshot.u[stencil.nodes[:, some]]
                is_good = sign * payoffs >= 2 * values.min(axis=0) - values.max(axis=0)
                is_good |= np.isclose(sign * payoffs, values.min(axis=0), rtol=1e-9, atol=0)
                yield some[is_good], payoffs[is_good]


def _table_of(chain: Chain, policy: Policy) -> Array:
    grid = chain.grid
    actions = Actions(policy.actions.table[: jet_length(grid.dimension) + 1].copy(), grid.dimension)
    # Where the process exits, any control is as good as another, and may be a wild one.
    places = np.arange(len(grid.boundary))
    exits = grid.boundary[chain.players[0].leaving.outcomes(places, actions[grid.boundary])[0]]
    if chain.has_controls:
        actions[exits] = actions[grid.nearest_inner[exits]]
    # Noise spreads the paths over a cell, so the interpolant of f should have the right mean there.
    for axis, (noise, spacing) in enumerate(zip(actions.diagonal, grid.spacing, strict=True)):
        curvature = second(grid, actions.f, axis)
        nearby = np.array([curvature, *curvature[grid.neighbours[:, axis]]])
        smooth = np.maximum(nearby.min(axis=0), 0) + np.minimum(nearby.max(axis=0), 0)
        actions.f[:] -= (noise > 0) * smooth * spacing**2 / 12
    return actions.table
