"""The best controls at any points, and whether to stop there."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..controls.balance import balanced
from ..controls.operators import operator_of
from ..controls.pointwise import Linearisation, Pointwise
from ..grids.grid import ROUNDING
from ..problems.conditions import StateConstraint
from ..problems.hjb import Problem, sign_of
from .chain import GOES_ON, OPPONENT_STOPS, STOPS
from .policy_iteration import PolicyIteration
from .rates import Values
from .walls import Walls

#: A speed across a wall below this share of the whole is the error of the search.
_NO_SPEED = 1e-9


def best_controls(problem: Problem, walls: Walls, x: Array, jets: Array) -> tuple[Array, ...]:
    """Return each player's control. On a state constraint it is the best one that stays inside."""
    operator = operator_of(problem, None, extents=walls.grid.extents)
    best = operator(x, jets)
    if not (is_constraint := walls.has(StateConstraint)).any():
        return best.controls
    points, sides, places = _on_walls(walls, is_constraint, x)
    jets, control = jets.copy(), best.controls[0].copy()
    for side in np.unique(sides):
        some = points[sides == side]
        leaving = walls.leaving_jets(side, places[sides == side])
        jets[:, some] = _confined(operator, sign_of(problem), x[:, some], jets[:, some], leaving)
        control[..., some] = operator(x[:, some], jets[:, some]).controls[0]
    return (control,)


def _on_walls(walls: Walls, is_wanted: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return the points that lie on wanted sides, with such a side and its nearest node."""
    grid = walls.grid
    stencil = grid.stencil(x, anywhere=True)
    is_rim = grid.is_boundary[stencil.nodes]
    nearest = np.where(is_rim, stencil.weights, -1).argmax(axis=0)
    nodes = stencil.nodes[nearest, np.arange(x.shape[1])]
    points = np.flatnonzero(grid.is_boundary[nodes])
    places = walls.places(nodes[points])
    normals = walls.side_normals[0][..., places]
    depths = (normals * (grid.x[:, nodes[points]] - x[:, points])[:, None]).sum(axis=0)
    slack = np.abs(normals * np.maximum(grid.slack, ROUNDING * grid.extents)[:, None, None]).sum(0)
    sides, some = np.nonzero(is_wanted[:, places] & (depths <= slack))
    return points[some], sides, places[some]


def _confined(operator: Pointwise, sign: int, x: Array, jets: Array, leaving: Array) -> Array:
    """Return jets whose best control is that for the given ones among those that do not leave."""

    def speeds(best: Linearisation, points: Array) -> tuple[Array, Array]:
        terms = best.row * leaving[:, points]
        drift = np.linalg.norm(best.row[1 : 1 + len(x)], axis=0)
        return terms.sum(axis=0), np.abs(terms).sum(axis=0) + drift

    points, free = np.arange(x.shape[1]), operator(x, jets)
    sizes, whole = free.sizes_with_load(jets, points), speeds(free, points)[1]
    prices = sign * np.where(sizes > 0, sizes, 1) / np.where(whole > 0, whole, 1)

    def trial(points: Array, multipliers: Array) -> Array:
        change = multipliers * prices[points] * leaving[:, points]
        best = operator(x[:, points], jets[:, points] - change).at(change)
        speed, whole = speeds(best, points)
        return np.array([speed - _NO_SPEED * whole, best.value, sizes[points]])

    found = balanced(trial, prices, np.full(len(points), -np.inf))
    return jets - found.multipliers[1] * prices * leaving


def stopped_shares(last: PolicyIteration) -> Array:
    """Return the share of each node's cell in which someone stops.

    Going on from a stopped node loses less than it would if all nodes stopped, by as much as the
    cell reaches into the region where the process goes on. That places the free boundary between
    the nodes.
    """
    system, chain = last.system, last.system.chain
    stops, shares = system.policy.stops, np.zeros(len(last.u))
    if (stops == GOES_ON).all():
        return shares
    losses = system.going_on(last.values).gains
    for kind, obstacle in ((STOPS, chain.obstacle), (OPPONENT_STOPS, chain.opposing_obstacle)):
        if obstacle is not None:
            full = system.going_on(Values(obstacle, 0 * obstacle, last.slopes)).gains
            is_alike = (
                np.isfinite(full) & (losses * np.sign(full) > 0) & (np.abs(losses) < np.abs(full))
            )
            is_edge = (stops[chain.grid.neighbours] == GOES_ON).any(axis=(0, 1))
            ratios = np.divide(losses, full, out=np.ones(len(full)), where=is_alike & is_edge)
            shares = np.where(stops == kind, ratios, shares)
    return shares
