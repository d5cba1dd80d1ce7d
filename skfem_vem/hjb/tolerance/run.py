"""Rounds on finer and finer meshes, until the estimated error is small enough.

A round solves with two degrees, whose difference says where to refine. They may share a bias, as at
a singular point. So a mesh that seems good enough is put to the proof: every cell is split, and
the solution there is compared with both.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from skfem import Mesh

from ..._arrays import Array
from ..._warnings import Finding
from ...assembly.basis import Basis
from ...element.spaces import ElementVemC1
from ...mesh.core.error import MeshError
from ...mesh.generation.grading import checked_points
from ...mesh.padded import geometry_of
from ...solvers.factorisation import SingularSystem
from ...solvers.newton import ConvergenceError, NewtonResult
from ..controls.operators import has_choice
from ..multilevel.effort import Effort
from ..multilevel.steps import FEWEST_STEPS, course_of, method_for
from ..multilevel.task import Task
from ..problems.box import Box
from ..problems.monge_ampere import MongeAmpereProblem
from ..schemes.metric import spread_points
from ..solution.solution import Solution
from .comparison import Degrees, Measure
from .first_mesh import first_mesh
from .indicators import Indicators
from .meshes import Meshes, is_even
from .rounds import Result, Solver
from .step_doubling import StepDoubling

#: The error over the change that splitting all cells makes. It is one if it falls as h.
_PER_SPLIT = 0.75
#: The same where a Monge–Ampère problem's regularisation matters. There it falls as √h at worst.
_PER_DEGENERATE_SPLIT = 2
#: It matters if it changes u by this many times its own share, as it does at a crease.
_DEGENERATE = 5
#: The next degree leaves at most this share of the error, as it does at an order of about 1/3.
_MOST_LEFT = 0.85
#: The share of the tolerance that is aimed at, so that such an error is within it too.
_AIM = 0.75
#: The share of the tolerance that is left to the steps in time.
_IN_TIME = 0.5
#: Degrees are compared once the steps are good to this share of u.
_ROUGHLY = 0.03
#: The run ends after this many rounds that together do not halve the error, or that fail.
_PATIENCE, _MOST_FAILURES = 6, 3
#: Relative to u, what rounding may leave; and relative to rtol, where the iteration stops.
_ROUNDING, _ITERATION = 1e-11, 1e-3
#: Below this tolerance the degrees are 4 and 5, and not 3 and 4.
_TIGHT = 2e-4
#: With less, Newton's method for a degenerate Monge–Ampère problem meets singular matrices.
_LEAST_REGULARISATION = 1e-8
#: The work of a typical run, by whether it is in time, and whether anything is chosen.
_TYPICAL_WORK = {(False, False): 1e6, (False, True): 3e6, (True, False): 5e6, (True, True): 1.5e7}
#: Such a run has up to so many cells in its first mesh.
_TYPICAL_CELLS = 200


@dataclass(frozen=True, eq=False)
class Estimate:
    result: Result
    size: float  #: of u
    in_space: float
    in_time: float
    point: Array  #: where the error is largest
    is_checked_on_finer_mesh: bool = False

    @property
    def error(self) -> float:
        return self.in_space + self.in_time

    @property
    def relative(self) -> float:
        return self.error / (self.size + 1e-300)

    @property
    def solution(self) -> Solution:
        return self.result.last

    @property
    def unknowns(self) -> int:
        return self.solution.basis.N

    def check(self) -> list[Finding]:
        return self.result.findings


class MeshRun:
    """The refinement for one call, a round at a time. ``best`` is the result to return so far."""

    def __init__(self, task: Task, at: Array | None, rtol: float, max_unknowns: float) -> None:
        self.task, self._is_prepared, self._guess = task, False, task.guess
        self._begin(at, rtol, max_unknowns)
        self.typical_work = _TYPICAL_WORK[task.times is not None, has_choice(task.problem_at_start)]
        if not isinstance(
            task.domain, Mesh
        ):  # A mesh may be fitted to the problem, and goes first.
            self.forecast = self.typical_work

    def _begin(self, at: Array | None, rtol: float, max_unknowns: float) -> None:
        self._measure, self._rtol, self._max_unknowns = Measure(at), rtol, max_unknowns
        self._errors: list[float] = []
        self._failures, self.effort, self.is_finished = 0, Effort(), False
        self.shortfall: str | None = None  #: why it has finished without reaching the tolerance
        self.forecast = 0.0  #: the work that it expects to need still
        self.best: Estimate | None = None

    def _prepare(self) -> None:
        task, first, at = self.task, self.task.problem_at_start, self._measure.at
        if isinstance(task.domain, Box):
            (left, right), (bottom, top) = task.domain.intervals
            task = replace(task, domain=[[left, right, right, left], [bottom, bottom, top, top]])
        self._meshes = Meshes(first, first_mesh(task, at), task.domain)
        self._problem = task.problem if callable(task.problem) else self._meshes.with_names(first)
        self._steps = FEWEST_STEPS
        #: For how many rounds, one or two, more steps have not helped.
        self._drifts = 0
        self._jumps: tuple[float, ...] = ()
        self._method, self._is_smooth = "bdf2", False
        if task.times is not None:
            x = spread_points(geometry_of(self._meshes.mesh))
            self._method = method_for(first, abs(task.times[1] - task.times[0]), x)
            if callable(task.problem):
                self._steps, self._jumps = course_of(task.problem, task.times, x)
        #: The last proof's estimate over that of its round.
        self._surprise = 1.0
        #: The two degrees of the last round, with their time steps.
        self._degrees: tuple[Degrees, int] | None = None
        self._left = _MOST_LEFT  #: the share of the error that the higher one was seen to leave
        self._regularisation = getattr(first, "regularisation", 0.0)  #: of a Monge–Ampère problem
        self._is_degenerate = False  #: whether u has been seen to react strongly to that
        self._adapt: Callable[[MeshRun, float], None] | None = lambda run, rtol: run._meshes.grade(
            rtol
        )
        self._is_prepared = True

    def resumed(self, at: Array | None, rtol: float, max_unknowns: float) -> MeshRun:
        """Return a run that goes on from this one's mesh."""
        other = copy.copy(self)
        other._meshes = copy.copy(self._meshes)
        other._begin(at, rtol, max_unknowns)
        return other

    def start_from(self, guess: Solution) -> None:
        """Take the first controls from another solution, unless there is one already."""
        if self._guess is None and self.task.times is None:
            self._guess = guess

    def advance(self) -> None:
        """Adapt the mesh, and solve one more round. The first call only makes a mesh."""
        if not self._is_prepared:
            self._prepare()
            if self.forecast:  # Kinks and narrow features may have made the mesh large.
                self.forecast *= max(self._meshes.mesh.nelements / _TYPICAL_CELLS, 1)
            return None
        if self._measure.at is not None:  # A point on an arc may lie beside the mesh.
            checked_points(geometry_of(self._meshes.mesh), self._measure.at)
        errors, aim, spent = self._errors, _AIM * self._rtol, self.effort.spent
        is_stuck = len(errors) > _PATIENCE and min(errors[-_PATIENCE:]) > errors[-_PATIENCE - 1] / 2
        try:
            if self._adapt is not None:
                self._adapt(self, aim)
            self._adapt = None  # An interrupted round is repeated on the same mesh.
            estimate, is_last = self._round(aim, self._measure, self._max_unknowns, is_stuck)
        except MeshError:
            return self._finish("the cells are as small as floating-point numbers allow")
        except ConvergenceError as error:
            return self._after_failure(error, self.effort.spent - spent)
        except SingularSystem:
            message, state = (
                "The elements have met a singular matrix.",
                NewtonResult(np.empty(0), [], False),
            )
            return self._after_failure(ConvergenceError(message, state), self.effort.spent - spent)
        errors.append(estimate.relative)
        best = self.best
        if best is None or (estimate.is_checked_on_finer_mesh, -estimate.error) >= (
            best.is_checked_on_finer_mesh,
            -best.error,
        ):
            self.best = estimate
        # The error falls about as the square of the unknowns, and the last round splits all cells.
        self.forecast = 3 * (self.effort.spent - spent) * max(estimate.relative / aim, 1) ** 0.5
        if estimate.is_checked_on_finer_mesh and estimate.relative <= (
            self._rtol if is_stuck or is_last else aim
        ):
            self._finish(None)
        elif is_stuck:
            self._finish("successive solutions do not settle")
        elif is_last:
            self._finish(f"a finer mesh would have more than {self._max_unknowns} unknowns")

    def _after_failure(self, error: ConvergenceError, work: float) -> None:
        self._failures += 1
        if self._failures < _MOST_FAILURES and not self._is_spent(self._max_unknowns):
            self._adapt, self._guess = lambda run, rtol: run._meshes.split_all(), None
            self.forecast = max(self.forecast, 4 * work) * 4
        elif self.best is None:
            raise error
        else:
            self._finish(f"the iteration fails on finer meshes ({error})")

    def _finish(self, shortfall: str | None) -> None:
        if self.best is None:
            raise ValueError(f"No solution was found, as {shortfall}.")
        self.is_finished, self.shortfall = True, shortfall

    def _is_spent(self, max_unknowns: float) -> bool:
        return max_unknowns < 16 * Basis(self._meshes.mesh, ElementVemC1(3)).N

    def _round(
        self, rtol: float, measure: Measure, max_unknowns: float, must_prove: bool
    ) -> tuple[Estimate, bool]:
        """The second result says whether the budget allows no other round."""
        k, times = (3 if rtol > _TIGHT else 4) + self._is_smooth, self.task.times
        solver, basis = self._solver(rtol, k), Basis(self._meshes.mesh, ElementVemC1(k))
        if times is None:
            low = solver(basis, self._guess)
        else:  # the error in space shows with half the steps, too
            doubling = StepDoubling(solver, basis, measure)
            doubling.refine(_ROUGHLY)
            low, solver = doubling.hasty, doubling.solver.with_steps(0.5)
        high = solver(Basis(basis.mesh, ElementVemC1(k + 1)), low.last)
        (size, _), (gap, point) = measure(high.last, None, low.last)
        indicators = Indicators(low.last, None if times is None else abs(times[1] - times[0]))
        least = (indicators.unresolved_layer() + _ROUNDING) * size
        expected = max(self._surprise * _PER_SPLIT * gap, least)
        unproved = max(2 * gap, expected)
        # Where the higher degree leaves most of the error, so does splitting the cells.
        left = self._share_left((low.last, high.last), solver.steps)
        least = max(least, gap * left / (1 - left))
        expected = max(expected, least)
        if self._errors:  # Before that, the share is no measurement.
            unproved = max(unproved, least)
        best, pair, in_time = high, (low, high), 0.0
        if times is not None:
            # On a mesh that is too coarse, shorter steps only let the controls find its faults.
            share = expected / (size + 1e-300)
            allowed = max(_IN_TIME * rtol, 0.9 * rtol - 1.5 * share, 2 * share * (share > rtol))
            doubling.refine(allowed, insists=self._drifts > 1)
            self._drifts = (self._drifts % 2 + 1) * doubling.drifts
            best, in_time, solver = doubling.result, doubling.error, doubling.solver
            self._steps = solver.steps
        shared = self._regularisation_error(solver, low, rtol * size)
        estimate = Estimate(best, size, unproved + shared, in_time, point)

        is_last = max_unknowns < 6.5 * basis.N
        if expected + in_time <= rtol * size or is_last or must_prove:
            finer = copy.copy(self._meshes)
            finer.split_all()
            if max_unknowns >= (fine := Basis(finer.mesh, basis.elem)).N:
                proof = solver(fine, best.last)
                pair = (low if times is None else best), proof
                (size, _), *gaps = measure(proof.last, None, pair[0].last, best.last)
                change, point = max(gaps, key=lambda pair: pair[0])
                per_split = _PER_DEGENERATE_SPLIT if self._is_degenerate else _PER_SPLIT
                expected = max(per_split * change, _PER_SPLIT * gap / 2, least)
                estimate = Estimate(
                    proof, size, expected + shared, in_time, point, is_checked_on_finer_mesh=True
                )
                self._surprise = float(np.clip(expected / (_PER_SPLIT * gap + 1e-300), 0.5, 4))

        def adapt(run: MeshRun, rtol: float) -> None:
            is_hasty = in_time > _IN_TIME * rtol * size and not run._drifts
            if expected > (1 - _IN_TIME) * rtol * size or not is_hasty:
                marks = indicators(*pair, measure.at, run.task.start)
                # Hanging nodes cost a smooth solution more, over many steps, than they save.
                if times is not None and not run._is_smooth and is_even(marks):
                    run._is_smooth = True
                    return
                # The last mesh should use the budget, and not pass it.
                most = (max_unknowns / 4.3 / basis.N - 1) / 4.5 if not is_last else 1
                run._meshes.refine(marks, most)

        self._adapt, self._guess = adapt, pair[1].last
        return estimate, is_last

    def _share_left(self, degrees: Degrees, steps: int) -> float:
        """Return the share of the error that the higher degree leaves, by the last two rounds."""
        if self._degrees is not None and self._degrees[1] == steps:
            self._left = min(self._measure.share_left(self._degrees[0], degrees), _MOST_LEFT)
        self._degrees = degrees, steps
        return self._left

    def _regularisation_error(self, solver: Solver, result: Result, allowed: float) -> float:
        """Return what regularising a Monge–Ampère problem has changed, and lower it if need be."""
        if not isinstance(problem := solver.problem, MongeAmpereProblem):
            return 0.0
        larger = replace(problem, regularisation=min(4 * problem.regularisation, 0.5))
        other = replace(solver, problem=larger)(result.last.basis, result.last)
        # Where u is degenerate, the error may fall only as the square root.
        (size, _), (error, _) = self._measure(result.last, None, other.last)
        self._is_degenerate |= error > _DEGENERATE * problem.regularisation * size
        if error > allowed / 4:
            self._regularisation = max(self._regularisation / 16, _LEAST_REGULARISATION)
        return error

    def _solver(self, rtol: float, k: int) -> Solver:
        problem, tol = self._problem, rtol * _ITERATION * (1 if self.task.times is None else 3)
        if isinstance(problem, MongeAmpereProblem):  # no mesh removes the error that this leaves
            self._regularisation = min(self._regularisation, rtol / 4)
            problem = replace(problem, regularisation=self._regularisation)
        return Solver(
            self.task,
            problem,
            self._meshes.corners,
            tol,
            self._steps,
            self._method,
            self._jumps,
            k,
            self.effort,
        )
