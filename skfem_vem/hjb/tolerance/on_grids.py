"""The one call with the monotone scheme: its run, its checks and its solution."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._arrays import Array, format_point
from ..._warnings import warn
from ..boundary.neumann import warn_of_trap
from ..controls.operators import operator_of
from ..grids.domain import GridDomain
from ..monotone.feedback import stopped_shares
from ..problems.accuracy import AccuracyWarning
from ..problems.monge_ampere import MongeAmpereProblem
from ..solution.grid_solution import GridSolution
from ..solution.grid_value_function import GridValueFunction
from .grid_run import GridRun
from .grid_series import GridEstimate
from .task import Task

#: The search for the best control is checked at so many nodes.
_CHECKED = 200
#: The nodes are numbered with 32 bits.
_MOST_NODES = 2**31 - 1


def solve_on_grids(
    task: Task,
    rtol: float,
    at: Array | None,
    max_unknowns: int,
    report: Callable[[int, float], None],
) -> tuple[GridSolution, GridEstimate, str | None]:
    """Return the solution, its estimate, and the reason if the tolerance was not reached."""
    if isinstance(task.problem_at_start, MongeAmpereProblem):
        raise ValueError("A MongeAmpereProblem needs scheme='elements', and a plane domain.")
    domain = GridDomain.of(task.domain)
    run = GridRun(task, domain, at, rtol, int(min(max_unknowns, _MOST_NODES)))
    reason = run.refine(report)
    best = run.best
    assert best is not None
    last, time = best.result.last, None if task.times is None else task.times[1]
    problem = task.problem_at(time)
    function = GridValueFunction(problem, best.function, stopped_shares(last), best.result.cutoff)
    _check_search(best)
    if (corners := last.system.chain.walls.trapping_corners()).size:
        warn_of_trap(function.grid.x[:, corners[0]])
    if best.cut is not None:
        warn(
            f"From {format_point(best.cut[1])} the process reaches a Free side, beyond which u is "
            f"taken to go on straight. That may change u by about {best.cut[0]:.0e}, which the "
            "estimate of the error leaves out. Enlarge the domain, or give that side a condition.",
            AccuracyWarning,
        )
    return GridSolution(function, last.history, best.constant, time), best, reason


def _check_search(best: GridEstimate) -> None:
    """Refuse a wrong maximizer, and warn of a box that needs more samples."""
    system, fine = best.result.last.system, best.function.fine
    nodes = np.flatnonzero(system.goes_on & ~fine.grid.is_boundary)
    if nodes.size and not system.chain.is_linear:
        nodes = nodes[:: 1 + len(nodes) // _CHECKED]
        x, jets = fine.grid.x[:, nodes], fine.jets[:, nodes]
        operator = operator_of(system.chain.problem, None, extents=fine.grid.extents)
        found = operator(x, jets)
        # At a few nodes, as beside a kink, the differences may have the wrong signs.
        if (found.unbounded > 0).mean() > 0.05:
            found.require_bounded(x)
        operator.check(x, jets)
