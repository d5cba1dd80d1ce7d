"""The monotone scheme as the start and the check of the upwind elements.

Those are not monotone, so controls can settle on a function that solves the equation almost
everywhere and is not the value function. The chain cannot, however coarse its grid is.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass
from math import inf
from typing import TypeGuard

import numpy as np

from ..._arrays import Array, format_point
from ..._warnings import Finding
from ..controls.operators import has_choice
from ..monotone.chain import InfiniteValue
from ..problems.accuracy import AccuracyWarning
from ..problems.conditions import Free
from ..problems.hjb import has_condition
from ..solution.solution import Solution, function_of, values_of
from .estimate import GridEstimate
from .run import GridRun
from .task import Task

logger = logging.getLogger(__name__)

#: Two schemes that are within this share of u have found the same solution.
_SAME = 0.02
#: The chain's estimate is no bound, so a difference must be this many times as large.
_MARGIN = 2
#: A solve on the user's mesh has no estimate, and warns of errors from this share of u.
_ON_A_MESH = 0.05
#: The chain's budget for starting and checking such a solve, in nodes and in work.
_MOST_NODES, _MOST_WORK = 20_000, 5e6


def needs_check(solution: Solution) -> bool:
    """Tell whether the elements' equation could have a wrong root.

    A Cordes scheme is proved to converge, and a linear problem has one root unless a side is Free.
    """
    function = function_of(solution)
    can_fail = has_choice(function.problem) or has_condition(function.problem, Free)
    return function.scheme.is_upwind and can_fail


def refutes(error: Exception | None, task: Task) -> TypeGuard[InfiniteValue]:
    """Tell whether an error of the chain means that there is no value.

    A linear equation may have a solution even if its process never ends.
    """
    return isinstance(error, InfiniteValue) and has_choice(task.problem_at_start)


def infinite_by_the_chain(error: InfiniteValue) -> str:
    return f"The elements' result is in doubt. By the monotone scheme: {error}"


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """The elements' ``solution`` is thought to be within ``error`` at the points ``at``."""

    solution: Solution
    error: float
    at: Array | None

    def objection(self, chain: GridEstimate) -> str | None:
        """Return a warning if the chain's result contradicts the solution."""
        # With events the elements' estimate is the less reliable one, so a doubt counts against it.
        margin = 1 if chain.task.events else _MARGIN
        gap, point = chain.gap(values_of(self.solution), self.at, margin)
        allowed = self.error + margin * chain.error
        if gap > allowed:
            return (
                f"The elements may have found a wrong solution. {self._both(chain, point)} They "
                f"differ by {gap:.1e}, and the monotone scheme's error is about {chain.error:.1e}. "
                "Use solve_to_tolerance with scheme='monotone', or try a finer mesh."
            )
        if (
            self._share_of_constant(chain)
            > allowed / (chain.size + 1e-300) + _MARGIN * chain.relative
        ):
            return (
                f"The elements may have found a wrong solution. Their constant is "
                f"{self.solution.constant:.4g}, and the monotone scheme's "
                f"{chain.solution.constant:.4g}. Use solve_to_tolerance with ergodic=True."
            )
        if chain.error < inf and (wild := self._wild_point(chain)) is not None:
            return (
                f"The values at a Free side are meaningless. {self._both(chain, wild)} The process "
                "leaves there, so give that side a condition, or use solve_to_tolerance with "
                "scheme='monotone'."
            )
        return None

    def is_confirmed_by(self, chain: GridEstimate) -> bool:
        """Tell whether a result without an objection is so near that no finer grid is needed."""
        allowed = self.error + _SAME * chain.size
        gap = 0.0
        if has_choice(chain.function.problem):
            gap = chain.gap(values_of(self.solution), self.at)[0]
        is_near = max(gap, self._share_of_constant(chain) * chain.size) <= allowed
        return is_near and self._wild_point(chain) is None

    def _share_of_constant(self, chain: GridEstimate) -> float:
        """Return the difference of two long-run averages, as a share of the rewards."""
        if self.solution.constant is None or chain.solution.constant is None:
            return 0.0
        return abs(self.solution.constant - chain.solution.constant) / chain.size_of_constant

    def _wild_point(self, chain: GridEstimate) -> Array | None:
        """Return a point on the boundary at which the difference is larger than u is anywhere."""
        function = chain.function
        if not has_condition(function.problem, Free):
            return None
        x, u = function.grid.x[:, function.grid.boundary], function.function.fine.u
        gaps = np.abs(values_of(self.solution)(x) - u[function.grid.boundary])
        gaps -= _MARGIN * function.errors_by_cut[function.grid.boundary]
        return x[:, gaps.argmax()] if gaps.max() > np.abs(u).max() + self.error else None

    def _both(self, chain: GridEstimate, point: Array) -> str:
        own, other = (
            values_of(found)(point[:, None])[0] for found in (self.solution, chain.solution)
        )
        return (
            f"At {format_point(point)} the elements give {own:.4g}, and the monotone scheme "
            f"{other:.4g}."
        )


class CoarseChain:
    """This starts and checks one solve on the user's mesh, on as few grids as it takes."""

    def __init__(self, task: Task) -> None:
        self._run = GridRun(task, None, _SAME, _MOST_NODES)
        self._run.effort.limit = _MOST_WORK
        self._error: Exception | None = None

    def solution(self, nodes: float) -> Solution | None:
        """Return a solution on a grid with about so many nodes, unless the chain finds none."""
        while (self._run.best is None or self._run.best.unknowns < nodes) and self._try_advance():
            pass
        return None if self._run.best is None else self._run.best.solution

    @property
    def infinite_value(self) -> InfiniteValue | None:
        """Return the chain's error, if it has so far found that there is no value."""
        return self._error if refutes(self._error, self._run.task) else None

    def check(self, solution: Solution, findings: list[Finding]) -> None:
        """Add an objection to the ``findings``, unless they call the mesh too coarse already."""
        if any(finding.topic == "resolution" for finding in findings) or not needs_check(solution):
            return
        with np.errstate(all="ignore"):
            objection = self._objection(solution)
        if objection is not None:
            findings.append(Finding("check by the chain", objection, AccuracyWarning))

    def _objection(self, solution: Solution) -> str | None:
        self.solution(nodes=0)
        while (chain := self._run.best) is not None:
            check = CrossCheck(solution, _ON_A_MESH * chain.size, None)
            objection = check.objection(chain)
            if objection is not None or check.is_confirmed_by(chain):
                return objection
            if not self._try_advance():
                break
        return None if self.infinite_value is None else infinite_by_the_chain(self.infinite_value)

    def _try_advance(self) -> bool:
        """Solve on one more grid, and tell whether that was possible."""
        if self._run.is_finished or self._error is not None:
            return False
        try:
            with np.errstate(all="ignore"):
                self._run.advance()
        except Exception as error:  # The user's functions may be defined on the mesh alone.
            logger.info("The monotone scheme has ended with %r.", error)
            self._error = error
        return self._error is None
