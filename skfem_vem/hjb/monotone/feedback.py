"""The best controls at any points, and whether to stop there."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..controls.operators import as_hjb_problems, operator_of
from ..controls.staying import StayingControls
from ..grids.differences import Differences
from ..grids.grid import ROUNDING
from ..problems.conditions import StateConstraint
from ..problems.hjb import Problem
from .chain import GOES_ON, OPPONENT_STOPS, STOPS, Chain
from .coupled import CoupledChain
from .rates import Values
from .system import PolicySystem
from .walls import Walls


def best_controls(
    problem: Problem, walls: Walls, x: Array, jets: Array, differences: Differences
) -> tuple[Array, ...]:
    """Return each player's control. On a state constraint it is the best one that stays inside.

    There the ``differences`` of the chain's values are used. Resting at a wall often ties with
    leaving it and coming back, and one-sided slopes break that tie as the chain has.
    """
    operator = operator_of(problem, None, extents=walls.grid.extents)
    if not (is_constraint := walls.has(StateConstraint)).any():
        return operator(x, jets).controls
    control = operator(x, jets).controls[0].copy()
    points, sides, places = _on_walls(walls, is_constraint, x)
    some, slots = np.unique(points, return_inverse=True)
    if some.size:
        jets = walls.grid.stencil(x[:, some], anywhere=True)(differences.jets)
        leaving = np.zeros((len(is_constraint), *jets.shape))
        leaving[sides, :, slots] = walls.leaving_jets(sides, places).T
        staying = StayingControls(as_hjb_problems(problem)[0], operator, x[:, some], jets, leaving)
        control[..., some] = staying.best()
    return (control,)


def _on_walls(walls: Walls, is_wanted: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return the points that lie on wanted sides, with such a side and its nearest node."""
    grid = walls.grid
    stencil = grid.stencil(x, anywhere=True)
    is_boundary = grid.is_boundary[stencil.nodes]
    nearest = np.where(is_boundary, stencil.weights, -1).argmax(axis=0)
    nodes = stencil.nodes[nearest, np.arange(x.shape[1])]
    points = np.flatnonzero(grid.is_boundary[nodes])
    places = walls.places(nodes[points])
    normals = walls.side_normals[0][..., places]
    depths = (normals * (grid.x[:, nodes[points]] - x[:, points])[:, None]).sum(axis=0)
    slack = np.abs(normals * np.maximum(grid.slack, ROUNDING * grid.extents)[:, None, None]).sum(0)
    sides, some = np.nonzero(is_wanted[:, places] & (depths <= slack))
    return points[some], sides, places[some]


def stopped_shares(system: PolicySystem, values: Values) -> Array:
    """Return the share of each node's cell in which someone stops, as ``(regimes, N)``.

    Going on from a stopped node loses less than it would if all nodes stopped, by as much as the
    cell reaches into the region where the process goes on. That places the free boundary between
    the nodes.
    """
    chain = system.chain
    each = list(chain.split(values)) if isinstance(chain, CoupledChain) else [values]
    switches = system.by_regime(np.concatenate([own.offset for own in each]) - values.offset)
    rows = zip(system.regimes(), each, switches, strict=True)
    return np.array([_stopped_shares(*regime, own, gains) for regime, own, gains in rows])


def _stopped_shares(chain: Chain, system: PolicySystem, values: Values, switches: Array) -> Array:
    stops, shares = system.policy.stops, np.zeros(len(values.u))
    if (stops == GOES_ON).all():
        return shares
    losses = system.continuation(values).gains
    for kind, obstacle in ((STOPS, chain.obstacle), (OPPONENT_STOPS, chain.opposing_obstacle)):
        if obstacle is not None:
            full = system.continuation(Values(obstacle, switches, values.slopes)).gains
            is_alike = (
                np.isfinite(full) & (losses * np.sign(full) > 0) & (np.abs(losses) < np.abs(full))
            )
            is_edge = (stops[chain.grid.neighbours] == GOES_ON).any(axis=(0, 1))
            ratios = np.divide(losses, full, out=np.ones(len(full)), where=is_alike & is_edge)
            shares = np.where(stops == kind, ratios, shares)
    return shares
