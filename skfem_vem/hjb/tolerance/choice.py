"""The choice between the two discretisations, by the progress that each makes.

The one that promises to finish with less work takes the next step, and is interrupted if that takes
far longer. The chain begins, as it is cheap, and it checks any result of the elements.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from time import monotonic
from typing import TypeGuard

from ..._warnings import warn
from ...solvers.newton import ConvergenceError
from ..monotone.chain import InfiniteValue
from ..multilevel.cross_check import CrossCheck, infinite_by_the_chain, needs_check
from ..multilevel.effort import Interrupted
from ..multilevel.estimate import GridEstimate
from ..multilevel.run import GridRun
from ..problems.accuracy import AccuracyWarning
from ..solution.solution import function_of
from .run import Estimate, MeshRun

logger = logging.getLogger(__name__)

#: A step may take this many times the work that was forecast for all of its run.
_PATIENCE = 2
#: Elements that are behind are given up if they forecast this many times the usual work.
_HOPELESS = 10

Run = GridRun | MeshRun


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result to return, and what to tell the user of it."""

    best: Estimate | GridEstimate
    shortfall: str | None  #: why the tolerance was not reached
    objection: str | None = None  #: what the other scheme has against it

    def warn(self) -> None:
        self.best.warn()
        if self.objection is not None:
            warn(self.objection, AccuracyWarning)


@dataclass(eq=False)
class Choice:
    """A run that is left out is None. Unless the chain ``may_win``, it only checks the elements."""

    chain: GridRun | None
    elements: MeshRun | None
    may_win: bool
    deadline: float
    report: Callable[[int, float], None]
    _errors: dict[Run, Exception] = field(default_factory=dict)
    _lost: dict[Run, float] = field(default_factory=dict)  #: the work of an interrupted step

    def outcome(self) -> Outcome:
        try:
            while (run := self._next()) is not None:
                self._advance(run)
        except Interrupted:
            return self._best("the time is up")
        return self._best(None)

    def _next(self) -> Run | None:
        """Return the run that should take the next step, unless the matter is settled."""
        chain, elements = self.chain, self.elements
        if (
            self.may_win
            and chain is not None
            and chain.best is not None
            and _has_succeeded(chain)
            and chain.best.cut is None
        ):
            return None
        if elements is not None and elements.is_finished and self._needs_finer_check():
            return chain
        if _has_succeeded(elements) and (not self.may_win or self._objection() is None):
            return None
        if self._is_behind_for_good():
            return None
        return min(self._open_runs(), key=self._forecast, default=None)

    def _is_behind_for_good(self) -> bool:
        """Tell whether the chain has ended, and the elements are not going to catch up with it."""
        chain, elements = self.chain, self.elements
        if not self.may_win or chain is None or chain.best is None or not chain.is_finished:
            return False
        if elements is None or elements.effort.spent < chain.effort.spent:
            return False
        error = chain.best.error + (0 if chain.best.cut is None else chain.best.cut[0])
        is_behind = elements.best is None or elements.best.error > error
        return is_behind and self._forecast(elements) > _HOPELESS * max(
            chain.effort.spent, elements.typical_work
        )

    def _open_runs(self) -> list[Run]:
        return list(filter(self._is_open, [self.chain if self.may_win else None, self.elements]))

    def _is_open(self, run: Run | None) -> TypeGuard[Run]:
        return run is not None and not run.is_finished and run not in self._errors

    def _forecast(self, run: Run) -> float:
        """A run that keeps promising to finish soon loses its credit."""
        return max(run.forecast, 2 * self._lost.get(run, 0)) + run.effort.spent / 2

    def _advance(self, run: Run) -> None:
        has_rival = self._seems_infinite or any(other is not run for other in self._open_runs())
        effort, before, best = run.effort, run.effort.spent, run.best
        effort.limit = before + (
            _PATIENCE * self._forecast(run) if has_rival and run.forecast else inf
        )
        effort.deadline = self.deadline if self._results() else inf
        if monotonic() > effort.deadline:
            raise Interrupted
        if run is self.elements and self.chain is not None and self.chain.best is not None:
            self.elements.start_from(self.chain.best.solution)
        try:
            run.advance()
        except Interrupted as interruption:
            if effort.spent <= effort.limit:
                raise
            self._lost[run] = effort.spent - before
            if self._seems_infinite:
                self._errors[run] = interruption
        except (ValueError, ConvergenceError) as error:
            logger.info("One scheme has failed: %s", error)
            self._errors[run] = error
        if run.best is not best and run.best is not None and run.best.error < inf:
            self.report(len(run.best.solution.u), run.best.relative)

    @property
    def _seems_infinite(self) -> bool:
        return any(isinstance(error, InfiniteValue) for error in self._errors.values())

    def _check(self) -> CrossCheck | None:
        """Return the comparison with the chain, if the elements have a result that needs one."""
        if self.chain is None or self.elements is None or (best := self.elements.best) is None:
            return None
        return (
            CrossCheck(best.solution, best.error, self.chain.at)
            if needs_check(best.solution)
            else None
        )

    def _needs_finer_check(self) -> bool:
        chain, check = self.chain, self._check()
        if check is None or chain is None or self.elements is None or not self._is_open(chain):
            return False
        best = chain.best
        if not isinstance(best, GridEstimate) or check.objection(best) is not None:
            return True
        if check.is_confirmed_by(best):
            return False
        return best.error == inf or chain.effort.spent < self.elements.effort.spent

    def _objection(self) -> str | None:
        if (check := self._check()) is None or self.chain is None:
            return None
        if self._seems_infinite:
            return infinite_by_the_chain(self._errors[self.chain])
        return None if self.chain.best is None else check.objection(self.chain.best)

    def _results(self) -> list[Run]:
        """Return the runs that have a result for the user. One that has failed is not trusted."""
        runs = [self.chain if self.may_win else None, self.elements]
        return [
            run
            for run in runs
            if run is not None and run.best is not None and run not in self._errors
        ]

    def _best(self, interruption: str | None) -> Outcome:
        objection, outcomes = self._objection(), []
        for run in self._results():
            assert run.best is not None
            shortfall = (
                run.shortfall if run.is_finished else interruption or "the refinement has stalled"
            )
            outcomes.append(
                Outcome(run.best, shortfall, objection if run is self.elements else None)
            )
        if not outcomes:
            raise self._error()
        return min(outcomes, key=_faults)

    def _error(self) -> Exception:
        """Return the error that says most, such as one that names a fault of the problem."""
        errors = [self._errors[run] for run in (self.elements, self.chain) if run in self._errors]
        return max(errors, key=lambda e: (isinstance(e, InfiniteValue), isinstance(e, ValueError)))


def _has_succeeded(run: Run | None) -> bool:
    return run is not None and run.is_finished and run.shortfall is None


def _faults(outcome: Outcome) -> tuple[bool, bool, float]:
    """Rank the outcomes, the best first."""
    best = outcome.best
    if isinstance(best, GridEstimate):
        return False, outcome.shortfall is not None, best.error + (best.cut[0] if best.cut else 0)
    # Cut off as the chain is, the elements have the error of the cut too, but no estimate of it.
    is_cut = function_of(best.solution).scheme.cuts_off
    return (
        outcome.objection is not None,
        outcome.shortfall is not None,
        inf if is_cut else best.error,
    )
