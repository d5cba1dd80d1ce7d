"""Time-dependent problems, by implicit steps that are each an HJB equation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._arrays import Array, plain
from ..._callbacks import Callback
from ..._extras import progress_bar
from ..._warnings import reported
from ...assembly.layout import layout_of
from ...solvers.petsc import communicator_of
from ..multilevel.cross_check import CoarseChain
from ..multilevel.task import Task
from ..problems.hjb import Problem
from ..schemes.checks import require_h2
from ..solution.grid_solution import GridSolution
from ..solution.solution import values_of
from .differences import ORDERS, change_evenly
from .kinks import rounding_time
from .policy_iteration import Options
from .stepper import Stepper
from .time_step import Level, TimeStep

#: A call with fewer steps is a part of the user's own loop, whose cost a check would multiply.
_FEWEST_CHECKED = 4


def solve_parabolic(
    problem: Problem | Callable[[float], Problem],
    basis: CellBasis,
    start: TimeStep | Callback,
    times: ArrayLike,
    method: str = "bdf2",
    *,
    callback: Callable[[TimeStep], object] | None = None,
    progress: bool = False,
    scheme: str = "auto",
    comm: object = None,
    **options: Any,
) -> TimeStep:
    """Step through ``times`` from the value ``start`` at the first, and return the last state.

    For rising times the equation is ∂_t u = sup (L u - f). For falling ones it is
    ∂_t u + sup (L u - f) = 0, and ``start`` is the terminal payoff.

    Parameters
    ----------
    problem : HJBProblem, LinearProblem or IsaacsProblem, or a function from the time to one
        The equation. Its λ is not used.
    basis : Basis
        Over ``ElementVemC1`` or ``ElementVemC0NC``, on the whole mesh.
    start : function of x, number, (N,) or TimeStep
        The value at the first time. After a :class:`TimeStep`, the times up to its own are
        skipped.
    times : (ntimes,)
        They must only rise or only fall.
    method : str
        ``"bdf2"``, ``"euler"``, or ``"bdf3"``, which needs fewer steps but some noise.
    callback : function, optional
        Gets every new :class:`TimeStep`.
    progress : bool
        Whether to show a bar; it needs the extra ``progress``.
    scheme : str
        As for :func:`solve_hjb`. It is chosen for the equation of a step.
    comm : MPI communicator, optional
        Its ranks all make this call and share the work.
    options
        ``corners``, ``tol``, ``max_iterations`` and ``solver`` of :func:`solve_hjb`.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import HJBProblem, solve_parabolic
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> heat = HJBProblem(np.eye(2), 0, g=1, controls=[None])
    >>> last = solve_parabolic(heat, basis, 0, np.linspace(0, 1, 21))
    >>> print(f"{last([0.5, 0.5]):.2f}")
    1.00
    """
    with communicator_of(comm) as communicator, reported() as findings:
        if method not in ORDERS:
            raise ValueError(f"method must be 'bdf2', 'bdf3' or 'euler', not {method!r}.")
        require_h2(basis)
        levels, ahead = _beginning(basis, start, plain(times, "times", float))
        communicator.require_alike("times or methods", (ahead.tolist(), method))
        state = cast(TimeStep, start)
        if not len(ahead):
            return state
        span = abs(ahead[-1] - levels[0].time)
        order, layout = ORDERS[method], layout_of(basis)
        stepper = Stepper(
            problem, basis, scheme, order, Options(**options), span, communicator, findings
        )
        early = problem(float(ahead[0])) if callable(problem) else problem
        wait = min(rounding_time(early, levels[0].function, layout, layout.element.k), span / 20)
        has_callback = any(communicator.gathered(callback is not None))
        if not has_callback:  # nothing builds on those states
            ahead = ahead[np.abs(ahead - levels[0].time) >= wait]
        shows = progress and communicator.rank == 0
        with progress_bar(shows, "Time steps", len(ahead)) as bar:
            for state in march(stepper, levels, ahead, wait):
                bar.update()
                if callback is not None:
                    callback(state)
                    stepper.clear_cache()
        stepper.check(state.u)
        # A callback may have changed the coefficients on the way.
        if not has_callback:
            first = levels[0]
            values = first.function if first.u is None else values_of(state, first.u)
            task = Task(problem, basis.mesh, (float(first.time), state.time), values)
            state._statement = task.without_additions()
            if len(ahead) >= _FEWEST_CHECKED:
                CoarseChain(task).check(state, findings)
    return state


def march(stepper: Stepper, levels: list[Level], times: Array, wait: float) -> Iterator[TimeStep]:
    """Yield the state at each time. Until ``wait`` has passed, each comes from the first level."""
    first, evenly = levels[0], change_evenly(times)
    for time, following in zip(times.tolist(), [*times[1:], np.inf], strict=True):
        state = stepper.step(levels, time, time in (times[0], times[-1]), evenly)
        if abs(time - first.time) >= wait:
            is_long = wait and levels[0] is first and abs(following - time) < abs(time - first.time)
            # BDF2 would subtract a share of the kinks, which turns them the wrong way.
            levels = [level for level in state._levels if not wait or level is not first]
            if is_long:
                levels = [stepper.extrapolated(first, levels[0])]
        yield state


def _beginning(
    basis: CellBasis, start: TimeStep | Callback, times: Array
) -> tuple[list[Level], Array]:
    steps = np.diff(times) if times.ndim == 1 else np.zeros(1)
    if not (len(steps) and np.isfinite(times).all() and ((steps > 0).all() or (steps < 0).all())):
        raise ValueError("times must be at least two finite numbers that only rise or only fall.")
    if not isinstance(start, TimeStep):
        if not callable(start) and np.ndim(start) == 1:
            return [Level(times[0], layout_of(basis).vector(start).copy())], times[1:]
        return [Level(times[0], None, start)], times[1:]
    gaps, slack = (times - start.time) * np.sign(steps[0]), 1e-9 * np.abs(steps).min()
    if gaps[0] > slack or gaps[-1] < -slack:
        raise ValueError(
            f"The state to continue from is at time {start.time:g}, outside the times."
        )
    if isinstance(start, GridSolution):
        return [Level(start.time, None, values_of(start))], times[gaps > slack]
    same = layout_of(basis).geometry.equals(layout_of(start.basis).geometry)
    same &= repr(start.basis.elem) == repr(basis.elem)
    onward = (start.time - start._levels[-1].time) * steps[0] > 0
    levels = (
        start._levels[: None if onward else 1]
        if same
        else [Level(start.time, start.interpolant(basis))]
    )
    return levels, times[gaps > slack]
