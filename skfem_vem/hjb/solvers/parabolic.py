"""Time-dependent problems, by implicit steps that are each an HJB equation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ..._extras import progress_bar
from ..._stored import State
from ..._warnings import each_warning_once
from ...assembly.layout import layout_of
from ...mesh.core.geometry import Geometry
from ...solvers.communicator import Communicator
from ...solvers.newton import ConvergenceError, NewtonResult
from ..controls.cordes import Cordes, check_cordes_quickly, warn_of_failure
from ..controls.operators import operator_of
from ..problems.hjb import HJBProblem, Problem
from ..schemes.checks import require_h2
from ..schemes.choice import choose_scheme
from ..schemes.residual import BlockResidual
from ..schemes.scheme import Scheme
from ..solution.solution import Solution
from ..solution.value_function import ValueFunction
from .policy_iteration import Options, PolicyIteration


@dataclass(frozen=True, eq=False)
class _Level:
    """The state at one time: unknowns or, at the start, a function that need not be in H²."""

    time: float
    u: Array | None
    function: Callback = None
    scheme: Scheme | None = None

    def values(self, local: BlockResidual) -> Array:
        if self.u is None:
            return evaluate(self.function, "The starting value", (), local.x)
        return local.jets(local.series(self.u))[0]


class TimeStep(Solution, stored_as="hjb.TimeStep"):
    """The solution at ``time``. Pass it to :func:`solve_parabolic` as ``start`` to go on.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import HJBProblem, solve_parabolic
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> heat = HJBProblem(np.eye(2), 0, g=1, controls=[None])
    >>> halfway = solve_parabolic(heat, basis, 0, [0, 0.5])
    >>> solve_parabolic(heat, basis, halfway, [0.5, 1]).time
    1.0
    """

    time: float

    def __init__(
        self, function: ValueFunction, result: NewtonResult, cordes: Cordes, levels: list[_Level]
    ) -> None:
        """Only :func:`solve_parabolic` makes one."""
        super().__init__(function, result, cordes)
        self.time, self._levels = levels[0].time, levels

    def _state(self) -> State:
        return super()._state() | {"levels": [vars(level) for level in self._levels]}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._levels = [_Level(**level) for level in state["levels"]]
        self.time = self._levels[0].time


def solve_parabolic(
    problem: Problem | Callable[[float], Problem],
    basis: CellBasis,
    start: TimeStep | Callback,
    times: ArrayLike,
    method: str = "bdf2",
    *,
    callback: Callable[[TimeStep], object] | None = None,
    progress: bool = False,
    **options: Any,
) -> TimeStep:
    """Step through ``times`` from the value ``start`` at the first, and return the last state.

    For rising times the equation is ∂_t u = sup (L u - f). For falling ones it is
    ∂_t u + sup (L u - f) = 0, and ``start`` is the terminal payoff.

    Parameters
    ----------
    problem : HJBProblem or IsaacsProblem, or a function from the time to one
        The equation. Its λ and maximizer are not used.
    basis : Basis
        Over ``ElementVemC1`` or ``ElementVemC0NC``, on the whole mesh.
    start : function of x, number, (N,) or TimeStep
        The value at the first time. After a :class:`TimeStep`, the times up to its own are
        skipped.
    times : (ntimes,)
        They must only rise or only fall.
    method : str
        ``"bdf2"`` or ``"euler"``.
    callback : function, optional
        Gets every new :class:`TimeStep`.
    progress : bool
        Whether to show a bar; it needs the extra ``progress``.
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
    if method not in ("bdf2", "euler"):
        raise ValueError(f"method must be 'bdf2' or 'euler', not {method!r}.")
    require_h2(basis)
    levels, ahead = _beginning(basis, start, np.asarray(times, dtype=float))
    state = cast(TimeStep, start)
    with progress_bar(progress, "Time steps", len(ahead)) as bar, each_warning_once():
        for state in _steps(problem, basis, levels, ahead, method, Options(**options)):
            bar.update()
            if callback is not None:
                callback(state)
    return state


def _beginning(
    basis: CellBasis, start: TimeStep | Callback, times: Array
) -> tuple[list[_Level], Array]:
    steps = np.diff(times) if times.ndim == 1 else np.zeros(1)
    if not (len(steps) and np.isfinite(times).all() and ((steps > 0).all() or (steps < 0).all())):
        raise ValueError("times must be at least two finite numbers that only rise or only fall.")
    if not isinstance(start, TimeStep):
        if not callable(start) and np.ndim(start) == 1:
            return [_Level(times[0], layout_of(basis).vector(start).copy())], times[1:]
        return [_Level(times[0], None, start)], times[1:]
    gaps, slack = (times - start.time) * np.sign(steps[0]), 1e-9 * np.abs(steps).min()
    if gaps[0] > slack or gaps[-1] < -slack:
        raise ValueError(
            f"The state to continue from is at time {start.time:g}, outside the times."
        )
    same = layout_of(basis).geometry.equals(layout_of(start.basis).geometry)
    same &= repr(start.basis.elem) == repr(basis.elem)
    onward = (start.time - start._levels[-1].time) * steps[0] > 0
    levels = start._levels[: 1 + onward] if same else [_Level(start.time, start.interpolant(basis))]
    return levels, times[gaps > slack]


def _difference(time: float, levels: list[_Level], method: str) -> tuple[float, list[float]]:
    """The rate σ and weights w_i of the difference quotient σ (u - Σ w_i u_i)."""
    step = abs(time - levels[0].time)
    ratio = step / abs(levels[0].time - levels[1].time) if len(levels) > 1 else np.inf
    # BDF2 is unstable for steps that keep growing by more than this.
    if method == "euler" or ratio > 1 + np.sqrt(2):
        return 1 / step, [1.0]
    older = ratio**2 / (1 + 2 * ratio)
    return (1 + 2 * ratio) / (1 + ratio) / step, [1 + older, -older]


def _searched(problem: Problem) -> Problem:
    """A maximizer knows nothing of the time derivative, which changes γ."""
    if not isinstance(problem, HJBProblem):
        return problem
    if problem.controls is None:
        raise ValueError("A time-dependent problem needs controls; its maximizer is not used.")
    return replace(problem, maximizer=None)


def _steps(
    given: Problem | Callable[[float], Problem],
    basis: CellBasis,
    levels: list[_Level],
    times: Array,
    method: str,
    options: Options,
) -> Iterator[TimeStep]:
    iteration, geometry, last_rate = None, layout_of(basis).geometry, 0.0
    for time in map(float, times):
        problem = _searched(given(time) if callable(given) else given)
        rate, weights = _difference(time, levels, method)
        if callable(given) or abs(rate - last_rate) > 1e-9 * rate:
            scheme, cordes = _scheme_for(problem, geometry, rate, levels[0].scheme)
            last_rate = rate
        if not cordes.holds:
            warn_of_failure(cordes)
        if (
            iteration is None
            or iteration.scheme != scheme
            or (callable(given) and not iteration.adapt_to(problem))
        ):
            iteration = PolicyIteration(basis, scheme, problem, options, Communicator())

        past = list(zip(weights, levels, strict=False))
        sources = [
            -rate * sum(w * level.values(t) for w, level in past) for t in iteration.residual.blocks
        ]
        hamiltonian = operator_of(problem, scheme.lam, rate, scheme.metric)
        try:
            result = iteration.solve(
                lambda block, x, jets, F=hamiltonian, f=sources: F(x, jets, f[block]),  # type: ignore[misc]
                basis.zeros() if levels[0].u is None else levels[0].u,
            )
        except ConvergenceError as error:
            raise ConvergenceError(f"At time {time:g}: {error}", error.solution) from None
        function = iteration.function(problem, result.u, timed=True)
        if time in (times[0], times[-1]):
            iteration.setting.check()
            iteration.setting.check_corners(result.u)
            function.operator.check(*iteration.residual.sample())
        levels = [_Level(time, result.u.copy(), scheme=scheme), levels[0]]
        yield TimeStep(function, result, cordes, levels)


def _scheme_for(
    problem: Problem, geometry: Geometry, rate: float, last: Scheme | None
) -> tuple[Scheme, Cordes]:
    """The scheme in use stays, with its matrices and factorisation, while it is nearly the best."""
    scheme, best = choose_scheme("diagonal", problem, geometry, rate, cells=200)
    if last is not None and (not best.holds or best.lam / 4 < last.lam < 4 * best.lam):
        kept = check_cordes_quickly(problem, geometry, last.lam, rate, 200, last.metric)
        nearly = kept.epsilon > best.epsilon / 2 if best.holds else last.lam == 0
        if nearly and max(kept.epsilon, 0) >= 0.8 * last.epsilon:
            return last, kept
    return scheme, best
