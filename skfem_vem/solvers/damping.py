"""Steps that are sure to reduce the residual of a strongly monotone equation."""

from collections.abc import Callable

from .._arrays import Array
from .linear import LinearSolver

#: The most lengths that are tried in one direction, each half the last.
_MOST_TRIALS = 20
#: A step that takes the residual's norm below this share is taken without further search.
_SUFFICIENT_DECREASE = 0.9


class Damping:
    """The line search measures a residual r in the dual norm ‖G⁻¹ r‖ of the Gram matrix G.

    For monotonicity constant μ and Lipschitz constant L, the step τ G⁻¹ r multiplies its square
    by at most 1 - 2τμ + τ²L² (Zarantonello), so a short enough one always gains.
    """

    def __init__(self, residual: Callable[[Array], Array], linear: LinearSolver) -> None:
        self._residual = residual
        self._riesz = linear.riesz_map()

    def _merit(self, residual: Array) -> float:
        return self._riesz.norm(self._riesz.estimate(residual))

    def step(self, u: Array, residual: Array, newton: Array) -> Array | None:
        """Return a step that reduces the residual, or ``None`` if none is found.

        It is a part of the Newton step if that gains well, else the better of that and
        Zarantonello's.
        """
        merit = self._merit(residual)
        best, least = None, merit
        for direction in (newton, self._riesz.estimate(residual)):
            previous = float("inf")
            for halvings in range(_MOST_TRIALS):
                step = direction / 2**halvings
                trial = self._merit(self._residual(u - step))
                if trial < least:
                    best, least = step, trial
                if least < _SUFFICIENT_DECREASE * merit:
                    return best
                if previous < min(trial, merit):
                    break
                previous = trial
        return best
