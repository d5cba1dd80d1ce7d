"""The lines and the time steps with which a run of the monotone scheme begins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from skfem import Mesh

from ..._arrays import Array
from ..controls.sampling import samples
from ..grids.extrapolation import GRIDS
from ..grids.grid import Grid
from ..grids.placement import FEWEST_CELLS, Breakpoints, Placement
from ..problems.hjb import Problem
from ..problems.regimes import regimes_of
from ..problems.statement import Statement
from .breakpoints import breakpoints_of
from .budget import Budget
from .cutoff import Cutoff
from .step_counts import FEWEST_STEPS, MOST_STEPS, steps_and_jumps
from .time_steps import TimeGrid

#: The coarsest cells along an axis, by dimension. On a line many cost no more than few.
_CELLS = {1: 48, 2: 8, 3: 4}
#: The coarsest time steps: the fewest, and how many there are while the drift crosses the domain.
_STEPS, _PER_CROSSING = 3, 8


def first_placement(
    statement: Statement, budget: Budget, at: Array | None
) -> tuple[Placement, list[Breakpoints]]:
    """Return an even placement, or for a mesh one that follows its vertices.

    It has lines at the breakpoints of the data if the budget has room for them. The second result
    has those that were kept.
    """
    domain = budget.domain
    found = breakpoints_of(domain, statement, at)
    ends = [replace(axis, needed=axis.needed[[0, -1]], wanted=np.empty(0)) for axis in found]
    options = [(found, cells) for cells in range(_CELLS[domain.dimension], FEWEST_CELLS - 1, -1)]
    for breakpoints, cells in [*options, (ends, FEWEST_CELLS)]:
        if isinstance(statement.domain, Mesh):
            placement = Placement.like(breakpoints, cells, statement.domain.p)
        else:
            placement = Placement.even(breakpoints, cells)
        if budget.finest(placement) >= GRIDS:
            return placement, breakpoints
    raise ValueError(
        "The coarsest grid that gives an estimate of the error has "
        f"{domain.grid(placement.lines(GRIDS)).size} nodes, which is beyond "
        f"max_unknowns={budget.max_unknowns}."
    )


def first_steps(statement: Statement, grid: Grid, cutoff: Cutoff) -> TimeGrid | None:
    if (times := statement.times) is None:
        return None
    x, steps = grid.random_points(200)[0], FEWEST_STEPS
    jumps: tuple[float, ...] = ()
    if callable(statement.problem):
        steps, jumps = steps_and_jumps(statement.coupled_at, times, x)
    frequency = max(
        _frequency(cutoff.in_regime(number).bounded(regime), x, grid.extents)
        for number, regime in enumerate(regimes_of(statement.coupled_at(times[0])))
    )
    crossings = min(_PER_CROSSING * frequency * statement.span, MOST_STEPS / 16)
    return TimeGrid.of(
        times,
        jumps,
        max(_STEPS * steps / FEWEST_STEPS, crossings),
        kept=[statement.fraction(time) for time in statement.further_times],
        events=[statement.fraction(time) for time in statement.events],
    )


def _frequency(problem: Problem, x: Array, extents: Array) -> float:
    """Return how often the drift crosses the domain, or how fast u grows if that is more.

    With fewer steps, all could damp an oscillation so much that they agree, or miss a growth.
    """
    speeds, growth = [], 0.0
    for sample in samples(problem, x, 2**12):
        speeds.append(np.median(np.abs(sample.coefficients.b / extents[:, None]).max(axis=0)))
        growth = max(growth, -sample.coefficients.c.min())
    return float(max(min(speeds), growth))
