"""The solution of a problem on one grid, with wide enough bounds on the controls."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._arrays import Array, format_point
from ..grids.grid import Grid
from ..grids.norms import Norm
from ..problems.regimes import AnyProblem
from ..problems.statement import Statement
from .chain import InfiniteValue
from .coupled import chain_for
from .cutoff import Cutoff, Key, is_reached
from .feedback import stopped_shares
from .policy_iteration import PolicyIteration, stationary
from .result import GridResult, Snapshot
from .work import Count

#: The iteration, and the bounds on the controls, may cause these shares of the allowed error.
FOR_ITERATION, _FOR_BOUNDS = 0.01, 0.05


@dataclass(frozen=True, eq=False)
class GridSolver(ABC):
    """A solver widens the bounds on the controls until they no longer matter on its grid.

    Errors are judged by the ``norm`` of values at the nodes. The larger tolerance holds.
    """

    statement: Statement
    grid: Grid
    norm: Norm
    rtol: float
    atol: float
    guess: Array | None  #: for the u of the result
    count: Count
    on_step: Callable[[], None]  #: called after each policy's evaluation

    @abstractmethod
    def _solved(self, cutoff: Cutoff) -> GridResult:
        """Solve with these bounds on the controls."""

    def _after(self, result: GridResult) -> GridSolver:
        """Return a solver that starts from what a result has found."""
        return replace(self, guess=result.u)

    def __call__(self, cutoff: Cutoff) -> tuple[GridResult, Cutoff]:
        """Return the result, and the bounds on the controls to start from on the next grid."""
        result, changes = self._with_finite_value(cutoff), [0.0]
        while result.reaches_bounds:
            narrower, cutoff = cutoff, result.cutoff
            if cutoff.is_spent:
                raise self._unbounded(result)
            # In the user's units, a first bound may be so tight that widening it changes little.
            is_far = len(changes) > 2 and changes[-1] > 2 * changes[-2]
            widened = cutoff.widened(result.used, times=2 if is_far else 1)
            wider = self._after(result)._solved(widened)
            errors = wider.other_errors + np.abs(wider.u - result.u)
            changes.append(self._change(result, wider))
            has_fallen = cutoff.converges or any(
                later < earlier / 8 for earlier, later in pairwise(changes)
            )
            if has_fallen and changes[-1] > changes[-2] > 0:  # Rounding has taken over.
                result = replace(result, other_errors=np.maximum(errors, changes[-2]))
                # The next grid must see the least change too, or it would go further still.
                return result, replace(narrower, converges=True)
            is_falling = cutoff.converges or changes[-1] <= changes[-2] / 2
            result = wider
            if is_falling and changes[-1] <= _FOR_BOUNDS * self._allowed(result.u):
                following = cutoff if result.reaches_bounds else result.cutoff
                return replace(result, other_errors=errors), replace(following, converges=True)
        return result, result.cutoff.fitted(result.used)

    def _change(self, result: GridResult, other: GridResult) -> float:
        """Return how much two results differ. A constant counts as the same share of u does."""
        change = self.norm(other.u - result.u)
        if other.last.system.ergodic:
            size = other.last.size_of_constant + 1e-300
            share = abs(other.last.constant - result.last.constant) / size
            change = max(change, share * self.norm(other.u))
        return change

    def _with_finite_value(self, cutoff: Cutoff) -> GridResult:
        """Solve, and widen the bounds on the controls until the value is finite.

        Within tight bounds, the controls may be too weak to stay inside, or to get out.
        """
        while True:
            try:
                return self._solved(cutoff)
            except InfiniteValue:
                if cutoff.is_spent:
                    raise
                cutoff = cutoff.widened()

    def _unbounded(self, result: GridResult) -> InfiniteValue:
        shares = np.vstack(list(result.usage.values())).max(axis=0)
        sizes = np.abs(result.u[-1]).max(axis=0)
        place = self.grid.x[:, np.where(is_reached(shares), sizes, -1).argmax()]
        return InfiniteValue(
            f"There is no best control at x = {format_point(place)}: ever larger ones keep "
            "gaining, so the value is infinite. Check the signs of f and extremum, or bound the "
            "controls."
        )

    def _allowed(self, u: Array) -> float:
        return max(self.rtol * self.norm(u), self.atol)

    def _by_regime(self, u: Array) -> Array:
        """Return a vector over the chain's states in the shape of a result's u, for one time."""
        return u.reshape(1, -1, self.grid.size)

    def _usage(
        self, cutoff: Cutoff, problem: AnyProblem, last: PolicyIteration
    ) -> dict[Key, Array]:
        system, controls = last.system, {}
        for regime, policy in enumerate(system.policy.parts or [system.policy]):
            controls[regime, "controls"] = policy.actions.controls
            controls[regime, "opposing"] = policy.beta
        goes_on = system.by_regime(system.goes_on)
        shares = cutoff.shares(problem, self.grid.x, controls)
        return {key: share * goes_on[key[0]] for key, share in shares.items()}


class StationarySolver(GridSolver):
    def _norm(self, u: Array) -> float:
        return self.norm(self._by_regime(u))

    def _tolerance(self, u: Array) -> float:
        """Return what the iteration may leave."""
        is_relative = self.statement.ergodic
        return FOR_ITERATION * (self.rtol if is_relative else self._allowed(self._by_regime(u)))

    def _solved(self, cutoff: Cutoff) -> GridResult:
        problem, ergodic = self.statement.coupled_at(None), self.statement.ergodic
        chain = chain_for(problem, self.grid, cutoff, self.count)
        guess = np.zeros((len(chain.regimes), self.grid.size))
        guess[:] = 0 if self.guess is None else self.guess
        last = stationary(chain, guess.ravel(), self._tolerance, ergodic, self._norm, self.on_step)
        u = self._by_regime(last.u)
        lost = self._by_regime(last.system.change_by_added_discount(last.u))
        u = u - np.mean(u @ self.grid.volumes) if ergodic else u + lost
        stopped = stopped_shares(last.system, last.values)[None]
        snapshots = [Snapshot(chain, last.system.policy, last.u, np.inf)]
        chain.release()
        usage = self._usage(cutoff, problem, last)
        return GridResult(u, stopped, last, cutoff, snapshots, usage, np.abs(lost))
