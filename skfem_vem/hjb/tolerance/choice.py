"""The choice between the two discretisations, by the progress that each makes.

The one that promises to finish with less work takes the next step, and is interrupted if that takes
far longer. The chain begins if it may win, as it is cheap, and it checks the upwind elements.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import TypeGuard

import numpy as np

from ...solvers.newton import ConvergenceError
from ..monotone.chain import InfiniteValue
from ..multilevel.cross_check import CrossCheck, infinite_by_the_chain, needs_check, refutes
from ..multilevel.effort import OutOfTime, OutOfWork
from ..multilevel.estimate import GridEstimate
from ..multilevel.run import GridRun
from ..solution.solution import function_of
from .run import MeshEstimate, MeshRun

logger = logging.getLogger(__name__)

#: A step may take this many times the work that was forecast for all of its run.
_PATIENCE = 2
#: Elements that are behind are given up if they forecast this many times the usual work.
_HOPELESS = 10

Run = GridRun | MeshRun


@dataclass(frozen=True, eq=False)
class Verdict:
    """This is the result to return, with what the user must be told of it."""

    best: MeshEstimate | GridEstimate
    shortfall: str | None  #: why the tolerance was not reached
    objection: str | None = None  #: what the other scheme has against it


@dataclass(eq=False)
class Choice:
    """This advances the two runs by turns, and picks the result. A run that is left out is None.

    Unless the chain ``may_win``, it only checks the elements.
    """

    chain: GridRun | None
    elements: MeshRun | None
    may_win: bool
    deadline: float
    report: Callable[[int, float], None]
    _errors: dict[Run, Exception] = field(default_factory=dict)
    _lost: dict[Run, float] = field(default_factory=dict)  #: the work of an interrupted step

    def verdict(self) -> Verdict:
        try:
            while (run := self._next()) is not None:
                self._advance(run)
        except OutOfTime:
            return self._best("the time is up")
        return self._best("the refinement has stalled")

    def _next(self) -> Run | None:
        """Return the run that should take the next step, unless the matter is settled."""
        if self.may_win and _has_succeeded(self.chain) and not self._cut():
            return None
        if self._awaits_check():
            return self.chain
        if _has_succeeded(self.elements) and not (self.may_win and self._objection()):
            return None
        if self._are_elements_hopeless():
            return None
        return min(self._unfinished_runs(), key=self._forecast, default=None)

    def _unfinished_runs(self) -> list[Run]:
        return list(
            filter(self._can_advance, [self.chain if self.may_win else None, self.elements])
        )

    def _can_advance(self, run: Run | None) -> TypeGuard[Run]:
        return run is not None and not run.is_finished and run not in self._errors

    def _forecast(self, run: Run) -> float:
        """Return the work that a run still needs, and more if it has long promised to finish."""
        return max(run.forecast, 2 * self._lost.get(run, 0)) + run.effort.spent / 2

    def _cut(self) -> float:
        """Return what the free sides may have changed, if the chain finds that they matter."""
        best = None if self.chain is None else self.chain.best
        return 0.0 if best is None or best.cut is None else best.cut[0]

    def _are_elements_hopeless(self) -> bool:
        """Tell whether the chain has ended, and the elements are not going to catch up with it."""
        chain, elements = self.chain, self.elements
        if chain is None or elements is None or not self.may_win:
            return False
        if self._infinite_value() is not None:
            return self._forecast(elements) > _PATIENCE * elements.typical_work
        if (
            chain.best is None
            or not chain.is_finished
            or elements.effort.spent < chain.effort.spent
        ):
            return False
        is_behind = elements.best is None or elements.best.error > chain.best.error + self._cut()
        usual = max(chain.effort.spent, elements.typical_work)
        return is_behind and self._forecast(elements) > _HOPELESS * usual

    def _advance(self, run: Run) -> None:
        """Let a run take one step, and interrupt it if that takes far longer than forecast."""
        effort, before, best = run.effort, run.effort.spent, run.best
        has_rival = any(other is not run for other in self._unfinished_runs())
        is_limited = run.forecast > 0 and (has_rival or self._infinite_value() is not None)
        effort.limit = before + _PATIENCE * self._forecast(run) if is_limited else inf
        effort.deadline = self.deadline if self._results() else inf
        try:
            effort.check()
            self._step(run)
        except OutOfWork:
            self._lost[run] = effort.spent - before
        except (ValueError, ConvergenceError) as error:
            logger.info("One scheme has failed: %s", error)
            self._errors[run] = error
        if run.best is not best and run.best is not None and run.best.error < inf:
            self.report(run.best.unknowns, run.best.relative)

    def _step(self, run: Run) -> None:
        if isinstance(run, MeshRun):
            if self.chain is not None and self.chain.best is not None:
                run.start_from(self.chain.best.solution)
            run.advance()
        elif self.elements is None:
            run.advance()
        else:
            # The user's functions may be singular at a node, where the elements never ask.
            try:
                with np.errstate(all="ignore"):
                    run.advance()
            except (ArithmeticError, LookupError, TypeError) as error:
                self._errors[run] = error

    def _infinite_value(self) -> InfiniteValue | None:
        """Return the chain's error if it means that there is no value."""
        if self.chain is None:
            return None
        error = self._errors.get(self.chain)
        return error if refutes(error, self.chain.task) else None

    def _check(self) -> CrossCheck | None:
        """Return the comparison with the chain, if the elements have a result that needs one."""
        best = None if self.elements is None else self.elements.best
        if self.chain is None or best is None:
            return None
        if not (self.chain.task.events or needs_check(best.solution)):
            return None
        return CrossCheck(best.solution, best.error, self.chain.at)

    def _awaits_check(self) -> bool:
        """Tell whether the elements have ended, and the chain must go on in order to judge them."""
        chain, elements = self.chain, self.elements
        if chain is None or elements is None or not elements.is_finished:
            return False
        if (check := self._check()) is None or not self._can_advance(chain):
            return False
        best = chain.best
        if not isinstance(best, GridEstimate) or check.objection(best) is not None:
            return True
        if chain.task.events:  # It then vouches for the estimate, and not only for the root.
            return True
        if check.is_confirmed_by(best):
            return False
        affordable = max(elements.effort.spent, elements.typical_work)
        return best.error == inf or chain.effort.spent < affordable

    def _objection(self) -> str | None:
        """Return what the chain has against the elements' result, if anything."""
        if (error := self._infinite_value()) is not None:
            return infinite_by_the_chain(error)
        if (check := self._check()) is None or self.chain is None:
            return None
        objection = None if self.chain.best is None else check.objection(self.chain.best)
        if objection is None and self._awaits_check():
            return "The time was up before the monotone scheme had checked the elements' result."
        return objection

    def _results(self) -> list[Run]:
        """Return the runs that have a result for the user. That of a failed one is not offered."""
        runs = filter(None, [self.chain if self.may_win else None, self.elements])
        return [run for run in runs if run.best is not None and run not in self._errors]

    def _best(self, unfinished: str) -> Verdict:
        """Return the best outcome. ``unfinished`` says why a run has not come to its own end."""
        if (error := self._infinite_value()) is not None and not _has_succeeded(self.elements):
            raise error
        verdicts = []
        for run in self._results():
            assert run.best is not None
            shortfall = run.shortfall if run.is_finished else unfinished
            objection = self._objection() if run is self.elements else None
            verdicts.append(Verdict(run.best, shortfall, objection))
        if not verdicts:
            raise self._error()
        return min(verdicts, key=self._faults)

    def _faults(self, verdict: Verdict) -> tuple[bool, bool, bool, float]:
        """Rank the outcomes, the best first."""
        best, hides_cut, cut = verdict.best, False, self._cut()
        if isinstance(best, MeshEstimate):
            # If they cut u off as the chain does, the elements have its error but not its warning.
            hides_cut, cut = cut > 0 and function_of(best.solution).scheme.is_weak, 0
        return (
            verdict.objection is not None,
            verdict.shortfall is not None,
            hides_cut,
            best.error + cut,
        )

    def _error(self) -> Exception:
        """Return the error that says most, such as one that names a fault of the problem."""
        errors = [self._errors[run] for run in (self.elements, self.chain) if run in self._errors]
        return max(errors, key=lambda e: (isinstance(e, InfiniteValue), isinstance(e, ValueError)))


def _has_succeeded(run: Run | None) -> bool:
    return run is not None and run.has_succeeded
