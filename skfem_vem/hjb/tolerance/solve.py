"""The one call: its arguments, and what it tells the user."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf
from numbers import Real
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from ..._arrays import Array, format_point
from ..._callbacks import Callback
from ..._extras import progress_bar
from ..._warnings import Finding, warn_of, without_resolution
from ...mesh.generation.domain import Region
from ...solvers.newton import ConvergenceError
from ..multilevel.run import GridRun
from ..multilevel.task import Task
from ..problems.accuracy import AccuracyWarning
from ..problems.box import Box, as_states, dimension_of
from ..problems.events import Event
from ..problems.isaacs import is_stopping_game
from ..problems.monge_ampere import MongeAmpereProblem
from ..problems.regimes import AnyProblem
from ..solution.solution import Solution
from .choice import Choice, Verdict
from .result import solution_of
from .run import MeshEstimate, MeshRun

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Origin:
    """A result came from this, so a later call with a tighter tolerance can go on from it."""

    task: Task
    at: Array | None
    verdict: Verdict
    run: MeshRun | None  #: if the elements gave the result


def solve_to_tolerance(
    problem: AnyProblem | Callable[[float], AnyProblem],
    domain: Box | Region | Mesh,
    rtol: float = 1e-3,
    *,
    at: ArrayLike | None = None,
    start: Solution | Callback = None,
    times: ArrayLike | None = None,
    max_unknowns: int = 100_000,
    progress: bool = False,
    scheme: str = "auto",
    ergodic: bool = False,
    max_seconds: float | None = None,
    events: Mapping[float, Event] | None = None,
) -> Solution:
    """Solve a problem from its domain alone, with an estimate of the error as ``solution.error``.

    It chooses the mesh, the degree, the scheme and the time steps, and refines until that estimate
    is at most ``rtol`` times the size of u. If it cannot get there, the best solution comes back
    with an :class:`AccuracyWarning`.

    Parameters
    ----------
    problem : HJBProblem, LinearProblem, IsaacsProblem, RegimeProblem or MongeAmpereProblem
        The equation. With ``times`` it may also be a function from the time to one.
    domain : Box, corners (2, n), Ellipse, Shapely polygon or mesh
        A :class:`Box` has one to three dimensions. The others are plane, and as for
        :meth:`MeshPolygon.init_voronoi`. A rectangle has the names ``"left"``,
        ``"right"``, ``"bottom"`` and ``"top"``. A mesh keeps its names, and should be
        coarse.
    rtol : float
        The error that is allowed, relative to u in the same measure.
    at : (d, ...), optional
        The points at which the value is wanted; the error is the largest there. By default
        it is the root mean square over the domain.
    start : function of x, number or Solution, optional
        With ``times``, the value at the first; with regimes, it may be a list with one for
        each. An earlier result for the same problem, domain, times and events is refined further.
    times : (first, ..., last), optional
        They make it a time-dependent solve, as in :func:`solve_parabolic`. The solution is kept
        at each of them for :meth:`Solution.at_time`, and the error covers them all.
    max_unknowns : int
        No grid has more nodes, and no mesh but the coarsest has more unknowns.
    progress : bool
        Whether to show a bar; it needs the extra ``progress``.
    scheme : str
        ``"elements"`` for virtual elements, or ``"monotone"`` for a Markov chain on a grid.
        ``"auto"`` goes on with whichever makes better progress. Off the plane, and with
        regimes or events, that is the chain.
    ergodic : bool
        Whether to solve for the long run, as :func:`solve_ergodic` does, with the monotone
        scheme. ``solution.constant`` is then within ``rtol`` too.
    max_seconds : float, optional
        After this time the best result so far comes back, with an :class:`AccuracyWarning`. The
        first result is always waited for.
    events : dict, optional
        Takes a time to a function ``(x, u)``, which gives the values to go on with from the value
        function ``u`` that has been reached then. Early exercise is
        ``lambda x, u: np.maximum(u(x), payoff(x))``. It acts on each regime by itself.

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
    if not isinstance(max_unknowns, Real) or not max_unknowns > 0:
        raise ValueError(f"max_unknowns must be a positive number, not {max_unknowns!r}.")
    if max_seconds is not None and not (isinstance(max_seconds, Real) and max_seconds > 0):
        raise ValueError(f"max_seconds must be a positive number, not {max_seconds!r}.")
    deadline = monotonic() + (inf if max_seconds is None else max_seconds)
    _check_domain(domain)
    dimension = dimension_of(domain)
    points = _checked(at, dimension)
    origin = start._origin if isinstance(start, Solution) else None
    assert isinstance(origin, _Origin | None)
    resumed = origin if origin and origin.task.is_for(problem, domain, times, events) else None
    if resumed is None:
        task = Task.of(problem, domain, start, times, events)
    else:
        task = replace(resumed.task, guess=start if times is None else None)
    task = replace(task, ergodic=ergodic)
    if ergodic and times is not None:
        raise ValueError("The long run has no times. Pass either ergodic=True or times.")
    earlier = None if resumed is None else resumed.run
    chain, elements = _runs(scheme, task, dimension, earlier, points, rtol, max_unknowns)
    with progress_bar(progress, "Rounds") as bar:

        def report(unknowns: int, relative: float) -> None:
            text = "%d unknowns, relative error %.1e"
            logger.info(f"A round has ended with {text}.", unknowns, relative)
            bar.set_postfix_str(text % (unknowns, relative), refresh=False)
            bar.update()

        try:
            verdict = Choice(chain, elements, scheme != "elements", deadline, report).verdict()
        except ConvergenceError:  # What the checks have found may explain it.
            warn_of(without_resolution([] if elements is None else elements.findings))
            raise
    if not isinstance(verdict.best, MeshEstimate):
        elements = None
    if resumed is not None and scheme == "auto" and _is_better(resumed, verdict, points):
        is_enough = resumed.verdict.shortfall is None and resumed.verdict.best.relative <= rtol
        verdict = replace(resumed.verdict, shortfall=None if is_enough else verdict.shortfall)
        elements = earlier
    solution = solution_of(verdict.best, task, rtol)
    solution._origin = _Origin(replace(task, guess=None), points, verdict, elements)
    warn_of(_findings(verdict, task, rtol))
    if origin is not None and resumed is None and times is not None:
        warn_of(_check_start(origin.verdict, verdict, rtol))
    return solution


def _is_better(earlier: _Origin, verdict: Verdict, at: Array | None) -> bool:
    """Tell whether a call that has fallen short has not even caught up with the one before."""
    is_comparable = earlier.verdict.objection is None and np.array_equal(earlier.at, at)  # type: ignore[arg-type]
    is_behind = verdict.shortfall is not None and verdict.best.error > earlier.verdict.best.error
    return is_comparable and is_behind


def _check_start(earlier: Verdict, later: Verdict, rtol: float) -> Iterator[Finding]:
    """Find an error of the starting value that is too large both for it and for the result."""
    if rtol * max(earlier.best.size, later.best.size) < earlier.best.error < inf:
        message = (
            f"start has a relative error of {earlier.best.relative:.1e}, which no later steps can "
            f"bring within the tolerance {rtol:g}. Compute it with that tolerance too."
        )
        yield Finding("start", message, AccuracyWarning)


def _findings(verdict: Verdict, task: Task, rtol: float) -> Iterator[Finding]:
    best = verdict.best
    yield from best.check()
    if verdict.objection is not None:
        yield Finding("check by the chain", verdict.objection, AccuracyWarning)
    if task.start_error == inf:
        message = "start was cut short before it had an estimate, so the error is unknown."
        yield Finding("start", message, AccuracyWarning)
    if verdict.shortfall is not None:
        estimate = "There is no estimate of the error yet."
        if best.error < inf:
            estimate = (
                f"The error is estimated at {best.error:.1e}, or {best.relative:.1e} of u, and is "
                f"largest near {format_point(best.point)}."
            )
        message = f"The tolerance {rtol:g} was not reached: {verdict.shortfall}. {estimate}"
        yield Finding("tolerance", message, AccuracyWarning)


def _runs(
    scheme: str,
    task: Task,
    dimension: int,
    earlier: MeshRun | None,
    at: Array | None,
    rtol: float,
    max_unknowns: float,
) -> tuple[GridRun | None, MeshRun | None]:
    """Return the runs of the chain and of the elements, as far as they are wanted and can work."""
    if scheme not in ("auto", "monotone", "elements"):
        raise ValueError(f"scheme must be 'auto', 'monotone' or 'elements', not {scheme!r}.")
    hindrance = _against_elements(task, dimension)
    if scheme == "elements" and hindrance is not None:
        raise ValueError(f"The elements cannot be used: {hindrance}. Use scheme='monotone'.")
    chain = elements = None
    if not isinstance(task.problem_at_start, MongeAmpereProblem):
        own_rtol = _rtol_of_check(task, rtol) if scheme == "elements" else rtol
        chain = GridRun(task, at, own_rtol, max_unknowns)
    is_left_to_chain = scheme == "monotone" or (scheme == "auto" and chain and task.events)
    if not is_left_to_chain and hindrance is None:
        if earlier is not None:
            elements = earlier.resumed(at, rtol, max_unknowns)
        else:
            elements = MeshRun(task, at, rtol, max_unknowns)
    if chain is None and elements is None:
        raise ValueError("A MongeAmpereProblem needs scheme='elements', and a plane domain.")
    return chain, elements


def _rtol_of_check(task: Task, rtol: float) -> float:
    """Return the chain's tolerance if it only checks the elements.

    Their meshes do not follow where an event moves the process, so it must then check closely.
    """
    return rtol / 3 if task.events else max(rtol, 1e-2)


def _against_elements(task: Task, dimension: int) -> str | None:
    if dimension != 2:
        return f"they are for the plane, and this domain has dimension {dimension}"
    if task.has_regimes:
        return "they do not couple regimes"
    if task.ergodic:
        return "for the long run they have solve_ergodic"
    if is_stopping_game(task.problem_at_start):
        return "they do not solve a game with an obstacle"
    return None


def _check_domain(domain: Box | Region | Mesh) -> None:
    if isinstance(domain, Mesh) and domain.dim() != 2:
        raise ValueError(f"A mesh must be plane. In {domain.dim()} dimensions the domain is a Box.")
    if isinstance(domain, list | tuple | np.ndarray):
        _refuse_intervals(domain)


def _refuse_intervals(rows: list[Any] | tuple[Any, ...] | Array) -> None:
    """Point to Box if what should be the corners of a polygon looks like intervals."""
    shapes = {np.shape(row) for row in rows}
    if shapes == {()}:
        pairs = np.array([[min(rows), max(rows)]])
    elif shapes == {(2,)} and len(rows) <= 3:
        pairs = np.array(rows)
    else:
        return
    # Three pairs that do not all rise are more likely a triangle's corners, a row each.
    if len(pairs) < 3 or (np.diff(pairs) > 0).all():
        intervals = ", ".join(f"({float(lower)}, {float(upper)})" for lower, upper in pairs)
        raise ValueError(
            "A domain in the plane is given by its corners (2, n). For intervals, write "
            f"Box({intervals})."
        )


def _checked(at: ArrayLike | None, dimension: int) -> Array | None:
    if at is None:
        return None
    points = as_states(at, dimension).reshape(dimension, -1)
    if not points.size or not np.isfinite(points).all():
        raise ValueError("at must have at least one point, and only finite ones.")
    return points
