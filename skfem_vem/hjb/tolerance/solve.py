"""Rounds on finer and finer meshes, until the estimated error is small enough."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from ..._arrays import Array, format_point
from ..._callbacks import Callback
from ..._extras import progress_bar
from ..._warnings import warn
from ...assembly.points import as_points
from ...mesh.generation.domain import Region
from ..problems.accuracy import AccuracyWarning
from ..problems.hjb import Problem
from ..solution.solution import Solution
from .comparison import Measure
from .run import Estimate, Run
from .task import Task

logger = logging.getLogger(__name__)


def solve_to_tolerance(
    problem: Problem | Callable[[float], Problem],
    domain: Region | Mesh,
    rtol: float = 1e-3,
    *,
    at: ArrayLike | None = None,
    start: Solution | Callback = None,
    times: tuple[float, float] | None = None,
    max_unknowns: int = 100_000,
    progress: bool = False,
) -> Solution:
    """Solve a problem from its domain alone, with an estimate of the error as ``solution.error``.

    It chooses the mesh, the degree, the scheme and the time steps, and refines until that estimate
    is at most ``rtol`` times the size of u. If it cannot get there, the best solution comes back
    with an :class:`AccuracyWarning`.

    Parameters
    ----------
    problem : HJBProblem, LinearProblem, IsaacsProblem or MongeAmpereProblem
        The equation. With ``times`` it may also be a function from the time to one.
    domain : corners (2, n), Ellipse, Shapely polygon or mesh
        As for :meth:`MeshPolygon.init_voronoi`. A rectangle has the names ``"left"``,
        ``"right"``, ``"bottom"`` and ``"top"``. A mesh keeps its names, and should be
        coarse.
    rtol : float
        The error that is allowed, relative to u in the same measure.
    at : (2, ...), optional
        The points at which the value is wanted; the error is the largest there. By default
        it is the root mean square over the domain.
    start : function of x, number or Solution, optional
        With ``times``, the value at the first. An earlier result for the same problem,
        domain and times is refined further.
    times : (first, last), optional
        They make it a time-dependent solve, as in :func:`solve_parabolic`.
    max_unknowns : int
        No mesh but the coarsest has more.
    progress : bool
        Whether to show a bar; it needs the extra ``progress``.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem.hjb import LinearProblem
    >>> from skfem_vem.hjb import solve_to_tolerance
    >>> l_shape = [[-1, 1, 1, 0, 0, -1], [-1, -1, 0, 0, 1, 1]]
    >>> solution = solve_to_tolerance(LinearProblem(np.eye(2), -1), l_shape, at=[-0.5, -0.5])
    >>> print(f"{solution([-0.5, -0.5]):.3f}", solution.error < 1.3e-4)
    0.131 True
    """
    if not 1e-10 <= rtol < 1:
        raise ValueError(f"rtol must lie between 1e-10 and 1, not {rtol}.")
    run, measure = getattr(start, "_run", None), Measure(_checked(at))
    if run is not None and run.task.is_for(problem, domain, times):
        run = run.resumed()
    else:
        run = Run(Task.of(problem, domain, start, times), measure.at)
    run.require_inside(measure)
    with progress_bar(progress, "Meshes") as bar:

        def report(estimate: Estimate) -> None:
            text = (
                f"{estimate.result.last.basis.N} unknowns, relative error {estimate.relative:.1e}"
            )
            logger.info("A round has ended with %s.", text)
            bar.set_postfix_str(text, refresh=False)
            bar.update()

        reason = run.refine(rtol, measure, max_unknowns, report)
    if (best := run.best) is None:
        raise ValueError(f"No solution was found, as {reason}.")
    solution = best.result.last
    solution.error = best.error + run.task.start_error
    vars(solution)["_run"] = run
    for message, category in best.result.warnings:
        warn(message, category)
    if reason is not None:
        warn(
            f"The tolerance {rtol:g} was not reached: {reason}. The error is estimated at "
            f"{best.error:.1e}, or {best.relative:.1e} of u, and is largest near "
            f"{format_point(best.point)}.",
            AccuracyWarning,
        )
    return solution


def _checked(at: ArrayLike | None) -> Array | None:
    if at is None:
        return None
    points = as_points(at).reshape(2, -1)
    if not points.size or not np.isfinite(points).all():
        raise ValueError("at must have at least one point, and only finite ones.")
    return points
