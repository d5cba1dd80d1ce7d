"""The best policy on grids that are fine where the process goes.

A solution's own grid or mesh is made for its value at some points. The process may go elsewhere,
and its law is more sensitive to the feedback than the value is. So the policy is found again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..grids.domain import GridDomain
from ..grids.extrapolation import GRIDS
from ..grids.function import GridFunctions
from ..grids.grid import Grid
from ..grids.norms import ValueNorm
from ..grids.placement import ORDER, Placement
from ..monotone.budget import Budget
from ..monotone.cutoff import Cutoff, Key
from ..monotone.first_grid import first_placement, first_steps
from ..monotone.in_time import TimeSolver
from ..monotone.policy_iteration import no_action
from ..monotone.result import GridResult
from ..monotone.solve import GridSolver, StationarySolver
from ..monotone.truncation import ErrorSources
from ..monotone.work import uncounted
from ..problems.conditions import StateConstraint
from ..problems.statement import Statement
from .every_step import EveryStep

#: By dimension, the most nodes of a grid.
_MOST_NODES = {1: 20_000, 2: 45_000, 3: 120_000}
#: The value is found to this share, so that the policy is good to about its square root.
_RTOL = 1e-5
#: Errors are relative to the mass that they concern, but to no less than this.
LEAST_MASS = 0.01
#: The relative error of a point mass counts this much beside those of the moments.
_OF_POINT_MASS = 0.1
#: The lines are placed on grids of this level, at most so many times, while that gains this factor.
_PILOT_LEVEL, _MOST_PILOTS, _WORTH = 4, 8, 1.3
#: A point mass would draw the lines together until rounding spoils the slopes of u. So no cell of
#: such a grid is narrower than this share of the domain.
_NARROWEST = 1e-6


@dataclass(frozen=True, eq=False)
class Start:
    """The process starts at a point ``(d, 1)`` and in a regime, or else anywhere and in any."""

    point: Array | None
    regime: int | None

    def masses(self, grid: Grid, regimes: int) -> Array:
        """Return the chance ``(regimes, N)`` of starting at each node."""
        weights = ValueNorm.at_nodes(grid, self.point)[0]
        if self.point is None:  # It may be caught on a side that it would never reach.
            weights = weights * ~grid.is_boundary
        shares = np.ones(regimes) if self.regime is None else np.eye(regimes)[self.regime]
        return np.outer(shares / shares.sum(), weights / weights.sum())


@dataclass(frozen=True, eq=False)
class Hint:
    """This is what a solution knows that shortens the search: u, and how large the controls are."""

    values: dict[int, Callable[[Array], Array]]  #: for each regime, or for one of them
    reaches: dict[Key, Array]  #: as for a :class:`Cutoff`
    constant: float | None  #: that of the long run


class Policies:
    """This finds the best policy on the levels of one placement, which it can improve."""

    def __init__(self, statement: Statement, start: Start, hint: Hint) -> None:
        self.statement, self.start = statement, start
        domain = GridDomain.of(statement.domain)
        self.budget = Budget(domain, _MOST_NODES[domain.dimension])
        self.placement, self._breakpoints = first_placement(statement, self.budget, start.point)
        grid = self.grid(2)
        if start.point is not None:
            grid.stencil(start.point)  # It refuses a point outside.
        cutoff = Cutoff.of(statement.coupled_at(statement.first_time), grid.x)
        self.steps = first_steps(statement, grid, cutoff)
        # The solution has shown that u is finite, however wide the bounds on the controls are.
        self._cutoff = replace(cutoff, reaches=cutoff.reaches | hint.reaches, converges=True)
        self._guess: Callable[[Array], Array] = lambda x: np.array(
            [[u(x) for u in hint.values.values()]]
        )
        self._density: tuple[Grid, Array] | None = None  #: of the time that the process spends

    def grid(self, level: int) -> Grid:
        return self.budget.domain.grid(self.placement.lines(level))

    def level_for(self, nodes: int) -> int:
        """Return the level that has about so many nodes."""
        return max(replace(self.budget, max_unknowns=nodes).finest(self.placement), 2)

    def solved(self, level: int, time_level: float = 0) -> GridResult:
        """Return the result on a level. In time, it has each of ``time_level`` times the steps.

        Without that number it has a few snapshots only, which is enough to place the lines.
        """
        grid = self.grid(level)
        guess = np.broadcast_to(self._guess(grid.x), (1, self.statement.regime_count, grid.size))
        shared = self.statement, grid, self._norm(grid), _RTOL, 0.0, guess, uncounted, no_action
        solver: GridSolver = StationarySolver(*shared)
        if self.steps is not None:
            kind = EveryStep if time_level else TimeSolver
            steps = self.steps.refined(time_level or 1)
            solver = kind(
                *shared, steps=steps, most_steps=0, check=None, visits=None, is_pilot=True
            )
        result, self._cutoff = solver(self._cutoff)
        if not time_level:
            self.steps = result.steps
        self._guess = GridFunctions.of(grid, result.u[-1:])
        return result

    def _norm(self, grid: Grid) -> ValueNorm:
        """Return the norm in which u is judged, which is the mean over where the process goes."""
        if self._density is None:
            return ValueNorm(grid.volumes)
        earlier, density = self._density
        shares = earlier.stencil(grid.x, anywhere=True)(density) * grid.volumes + 1e-300
        return ValueNorm(shares / shares.sum())

    def place(self, whereabouts: Callable[[GridResult], Array]) -> tuple[GridResult, Array]:
        """Place the lines for a measure ``(regimes, N)`` that tells where the process matters.

        Return the last result on the way, and its measure.
        """
        level = min(_PILOT_LEVEL, self.budget.finest(self.placement))
        for _ in range(_MOST_PILOTS):
            result = self.solved(level)
            grid, masses = result.grid, whereabouts(result)
            if not masses.any():
                break
            masses = masses / masses.sum()
            self._density = grid, masses.sum(axis=0) / (grid.volumes + 1e-300)
            sources = _of_law(grid, masses.sum(axis=0)) + _of_point_masses(result, masses)
            sources += sources.sum() * self._of_value(result, masses)
            errors = grid.between_lines(sources)
            better = Placement.for_errors(
                self._breakpoints, self.placement.cells, grid.lines, errors
            )
            pairs = zip(better.lines(level), grid.extents, strict=True)
            is_too_fine = any(np.diff(line).min() < _NARROWEST * size for line, size in pairs)
            if is_too_fine or self.budget.finest(better) < max(level, GRIDS):
                break
            gain = sources.sum() / better.predicted(grid.lines, errors)
            if gain > 1:
                self.placement = better
            if gain < _WORTH:
                break
        return result, masses

    def _of_value(self, result: GridResult, masses: Array) -> Array:
        """Return the sources of error in u, which add up to one unless u is nearly exact."""
        weights = np.zeros_like(result.u)
        weights[-1] = masses
        if self.steps is not None:
            weights[-1] = self.start.masses(result.grid, len(masses))
        sources = ErrorSources.of(result, weights)
        size = np.sum(weights * np.abs(result.u))
        return sources.by_axis / (sources.total + _RTOL * size + 1e-300)


def _of_law(grid: Grid, masses: Array) -> Array:
    """Return the sources of error in the moments: the masses, times how coarse their cells are."""
    deviations = grid.x - (grid.x @ masses)[:, None]
    widths = np.sqrt((deviations**2 + grid.spacing**2) @ masses)
    return masses * (grid.spacing / widths[:, None]) ** ORDER


def _of_point_masses(result: GridResult, masses: Array) -> Array:
    """Return the sources of error in the mass that rests on a state constraint.

    The nodes there also hold that of half a cell, which is much if the density is singular.
    """
    grid, found = result.grid, np.zeros_like(result.grid.x)
    for chain, own in zip(result.last.system.chain.regimes, masses, strict=True):
        normals = (chain.walls.normals**2 * chain.walls.has(StateConstraint)).sum(axis=1)
        places = np.flatnonzero(normals.any(axis=0))
        nodes = grid.boundary[places]
        found[:, nodes] += normals[:, places] * np.minimum(
            own[nodes], own[grid.nearest_inner[nodes]]
        )
    return _OF_POINT_MASS * found / max(masses[:, grid.boundary].sum(), LEAST_MASS)
