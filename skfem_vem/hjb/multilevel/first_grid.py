"""The lines and the time steps with which a run of the monotone scheme begins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from skfem import Mesh

from ..._arrays import Array
from ..controls.sampling import samples
from ..grids.grid import Grid
from ..grids.placement import FEWEST_CELLS, Breakpoints, Placement
from ..monotone.breakpoints import breakpoints_of
from ..monotone.cutoff import Cutoff
from ..monotone.time_steps import TimeGrid
from .budget import Budget
from .extrapolation import GRIDS
from .steps import FEWEST_STEPS, MOST_STEPS, steps_and_jumps
from .task import Task

#: The coarsest cells along an axis, by dimension. On a line many cost no more than few.
_CELLS = {1: 48, 2: 8, 3: 4}
#: The coarsest time steps: the fewest, and how many there are while the drift crosses the domain.
_STEPS, _PER_CROSSING = 3, 8
#: Data that change in time are searched for kinks and jumps at so many times.
_MOMENTS = 9


def first_placement(
    task: Task, budget: Budget, at: Array | None
) -> tuple[Placement, list[Breakpoints]]:
    """Return an even placement, or for a mesh one that follows its vertices.

    It has lines at the breakpoints of the data if the budget has room for them. The second result
    has those that were kept.
    """
    domain = budget.domain
    found = breakpoints_of(domain, task.problems_over_time(_MOMENTS), task.start, at)
    ends = [replace(axis, needed=axis.needed[[0, -1]], wanted=np.empty(0)) for axis in found]
    options = [(found, cells) for cells in range(_CELLS[domain.dimension], FEWEST_CELLS - 1, -1)]
    for breakpoints, cells in [*options, (ends, FEWEST_CELLS)]:
        if isinstance(task.domain, Mesh):
            placement = Placement.like(breakpoints, cells, task.domain.p)
        else:
            placement = Placement.even(breakpoints, cells)
        if budget.finest(placement) >= GRIDS:
            return placement, breakpoints
    raise ValueError(
        "The coarsest grid that gives an estimate of the error has "
        f"{domain.grid(placement.lines(GRIDS)).size} nodes, which is beyond "
        f"max_unknowns={budget.max_unknowns}."
    )


def first_steps(task: Task, grid: Grid, cutoff: Cutoff) -> TimeGrid | None:
    problem, times = task.problem, task.times
    if times is None:
        return None
    x, steps = grid.random_points(200)[0], FEWEST_STEPS
    jumps: tuple[float, ...] = ()
    if callable(problem):
        steps, jumps = steps_and_jumps(problem, times, x)
    # With fewer steps, all could damp an oscillation so much that they agree, or miss a growth.
    speeds, growth = [], 0.0
    for sample in samples(cutoff.bounded(task.problem_at_start), x, 2**12):
        drift = np.abs(sample.coefficients.b / grid.extents[:, None]).max(axis=0)
        speeds.append(np.median(drift))
        growth = max(growth, -sample.coefficients.c.min())
    frequency = max(min(speeds), growth)
    crossings = min(_PER_CROSSING * frequency * abs(times[1] - times[0]), MOST_STEPS / 16)
    return TimeGrid.of(times, jumps, max(_STEPS * steps / FEWEST_STEPS, crossings))
