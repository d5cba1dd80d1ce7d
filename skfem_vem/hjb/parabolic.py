"""Time-dependent problems, by implicit steps that are each an HJB equation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._callbacks import Callback, evaluate
from .._extras import progress_bar
from ..solvers.newton import ConvergenceError
from ..solvers.team import Team
from .cordes import Cordes
from .equation import Equation, Options
from .problem import HJBProblem, Problem
from .scheme import Scheme
from .solution import Solution
from .vetting import require_h2, review_boundary, surveyed, warn_of_failure, warn_unless_convex


@dataclass(frozen=True, eq=False)
class _Level:
    """The state at one time: unknowns or, at the start, a function that need not be in H²."""

    time: float
    u: Array | None
    function: Callback = None
    lam: float = 0.0

    def values(self, terms: Any) -> Array:
        if self.u is None:
            return evaluate(self.function, "The starting value", (), terms.x)
        return terms.jets(terms.series(self.u))[0]


class TimeStep(Solution):
    """The solution at ``time``. Pass it to :func:`solve_parabolic` as ``start`` to go on."""

    time: float
    _levels: list[_Level]


def solve_parabolic(
    problem: Problem | Callable[[float], Problem],
    basis: Any,
    start: Any,
    times: Any,
    method: str = "bdf2",
    *,
    callback: Callable[[TimeStep], Any] | None = None,
    progress: bool = False,
    **options: Any,
) -> TimeStep:
    """Step through ``times`` from the value ``start`` at the first, and return the last state.

    For rising times the equation is ∂_t u = sup (L u - f). For falling ones it is
    ∂_t u + sup (L u - f) = 0, and ``start`` is the terminal payoff. ``problem`` is an HJB or
    Isaacs problem, or a function from the time to one; its λ and maximizer are not used.
    ``start`` is a function of ``x``, a number, a vector of unknowns, or a :class:`TimeStep`, in
    which case the times up to its own are skipped. ``method`` is ``"bdf2"`` or ``"euler"``.
    ``callback`` gets every new state. ``options`` are ``corners``, ``tol``, ``max_iterations``
    and ``solver`` of :func:`solve_hjb`.
    """
    if method not in ("bdf2", "euler"):
        raise ValueError(f"method must be 'bdf2' or 'euler', not {method!r}.")
    require_h2(basis)
    levels, ahead = _beginning(basis, start, np.asarray(times, dtype=float))
    warn_unless_convex(basis._geometry)
    state = start
    with progress_bar(progress, "Time steps", len(ahead)) as bar:
        for state in _steps(problem, basis, levels, ahead, method, Options(**options)):
            bar.update()
            if callback is not None:
                callback(state)
    return state


def _beginning(basis: Any, start: Any, times: Array) -> tuple[list[_Level], Array]:
    steps = np.diff(times) if times.ndim == 1 else np.zeros(1)
    if not (len(steps) and np.isfinite(times).all() and ((steps > 0).all() or (steps < 0).all())):
        raise ValueError("times must be at least two finite numbers that only rise or only fall.")
    if not isinstance(start, TimeStep):
        if np.ndim(start) == 1:
            return [_Level(times[0], basis._checked(start).copy())], times[1:]
        return [_Level(times[0], None, start)], times[1:]
    gaps, slack = (times - start.time) * np.sign(steps[0]), 1e-9 * np.abs(steps).min()
    if gaps[0] > slack or gaps[-1] < -slack:
        raise ValueError(
            f"The state to continue from is at time {start.time:g}, outside the times."
        )
    same = start.basis.mesh is basis.mesh and repr(start.basis.elem) == repr(basis.elem)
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
    given: Any, basis: Any, levels: list[_Level], times: Array, method: str, options: Options
) -> Iterator[TimeStep]:
    equation, team, warned, last_rate = None, Team(), False, 0.0
    for time in map(float, times):
        problem = _searched(given(time) if callable(given) else given)
        rate, weights = _difference(time, levels, method)
        if callable(given) or abs(rate - last_rate) > 1e-9 * rate:
            cordes, last_rate = _cordes(problem, basis, rate, levels[0].lam), rate
        if not (cordes.holds or warned):
            warn_of_failure(cordes)
            warned = True
        if equation is None or equation.scheme.lam != cordes.lam:
            equation = Equation(basis, Scheme("diagonal", cordes.lam), problem.g, options, team)
        elif callable(given):
            equation.set_boundary_values(problem.g)

        past = list(zip(weights, levels, strict=False))
        sources = [
            -rate * sum(w * level.values(t) for w, level in past) for t in equation.system.terms
        ]
        hamiltonian = problem._hamiltonian(cordes.lam, rate)
        try:
            result = equation.solve(
                lambda block, x, jets, F=hamiltonian, f=sources: F(x, jets, f[block]),  # type: ignore[misc]
                basis.zeros() if levels[0].u is None else levels[0].u,
            )
        except ConvergenceError as error:
            raise ConvergenceError(f"At time {time:g}: {error}", error.solution) from None
        feedback = problem._hamiltonian(None)
        if time in (times[0], times[-1]):
            review_boundary(problem, equation.rim, corners=time == times[0])
            feedback.review(*equation.system.sample())
        state = TimeStep(equation, result, cordes, feedback, team)
        state.time, state._levels = time, [_Level(time, result.u.copy(), lam=cordes.lam), levels[0]]
        levels = state._levels
        yield state


def _cordes(problem: Problem, basis: Any, rate: float, lam: float) -> Cordes:
    """The λ in use stays, with its matrices and factorisation, while it is nearly the best."""
    best = surveyed(problem, basis._geometry, None, rate, cells=200)
    if best.holds and best.lam / 4 < lam < 4 * best.lam:
        kept = surveyed(problem, basis._geometry, lam, rate, cells=200)
        if kept.epsilon > best.epsilon / 2:
            return kept
    return best
