"""The elements on finer and finer meshes, until the estimated error is small enough.

A round solves with two degrees, whose difference says where to refine. They may share a bias, as at
a singular point. So a mesh that seems good enough is checked on a finer one: every cell is split,
and the solution there is compared with both.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Literal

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
from ..monotone.step_counts import FEWEST_STEPS, method_for, steps_and_jumps
from ..multilevel.refinement import Refinement
from ..multilevel.task import Task
from ..problems.box import Box
from ..problems.monge_ampere import MongeAmpereProblem
from ..schemes.metric import spread_points
from ..solution.solution import Solution
from .comparison import Degrees, Measure
from .first_mesh import first_mesh
from .indicators import Indicators
from .mesh_solver import MeshResult, MeshSolver
from .meshes import Meshes, is_even
from .step_doubling import StepDoubling

#: The error is this share of the change that splitting all cells makes. For order one it is all.
_PER_SPLIT = 0.75
#: Where a Monge–Ampère problem's regularisation matters, the order may be 1/2, and this holds.
_PER_DEGENERATE_SPLIT = 2
#: It matters if it changes u by this many times its own share, as it does at a crease.
_DEGENERATE = 5
#: With less, Newton's method for a degenerate Monge–Ampère problem meets singular matrices.
_LEAST_REGULARISATION = 1e-8
#: The next degree leaves at most this share of the error, as it does at an order of about 1/3.
_MOST_LEFT = 0.85
#: This share of the tolerance is aimed at, since the estimate may be a little low.
_AIM = 0.75
#: This share of the tolerance is left to the steps in time.
_IN_TIME = 0.5
#: Degrees are compared once the steps are good to this share of u.
_ROUGHLY = 0.03
#: The run ends after this many rounds that together do not halve the error, or that fail.
_PATIENCE, _MOST_FAILURES = 6, 3
#: Rounding may leave the first share of u, and the iteration the second share of the tolerance.
_ROUNDING, _ITERATION = 1e-11, 1e-3
#: Below this tolerance the degrees are 4 and 5, and not 3 and 4.
_TIGHT = 2e-4
#: Splitting all cells multiplies the unknowns by up to this.
_GROWTH_BY_SPLIT = 4.3
#: Refining a share of the cells adds this many times that share to the unknowns.
_GROWTH_BY_MARKING = 4.5
#: The least refinement and a split of all cells multiply the unknowns by about this.
_GROWTH_BY_ROUND = 6.5
#: This is the work of a typical run, by whether it is in time, and whether anything is chosen.
_TYPICAL_WORK = {(False, False): 1e6, (False, True): 3e6, (True, False): 5e6, (True, True): 1.5e7}
#: Such a run has up to so many cells in its first mesh.
_TYPICAL_CELLS = 200


@dataclass(frozen=True, eq=False)
class MeshEstimate:
    result: MeshResult
    size: float  #: of u
    scales: Array  #: what an error at each kept time counts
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
    def rank(self) -> tuple[bool, float]:
        """Return a key that is least for the result to trust most."""
        return not self.is_checked_on_finer_mesh, self.error

    @property
    def solution(self) -> Solution:
        return self.result.last

    @property
    def states(self) -> list[list[Solution]]:
        """Return for the only regime the solutions at the kept times, before any events there."""
        return [self.result.kept]

    @property
    def unknowns(self) -> int:
        return self.solution.basis.N

    def check(self) -> list[Finding]:
        return self.result.findings


@dataclass(frozen=True, eq=False)
class _Round:
    """A round has found this, from which the next mesh is made."""

    estimate: MeshEstimate
    indicators: Indicators
    rough: MeshResult  #: a result on the round's mesh
    better: MeshResult  #: one of a higher degree, or on a finer mesh
    expected: float  #: the error in space that a check on a finer mesh has shown, or would show
    degrees: tuple[Degrees, int]  #: the solutions of both degrees, and their number of steps
    left: float  #: the share of the error that the higher degree is thought to leave
    is_last: bool  #: whether the budget allows no other round


class MeshRun(Refinement[MeshEstimate]):
    """This refines the elements for one call, a round at a time."""

    def __init__(self, task: Task, at: Array | None, rtol: float, max_unknowns: float) -> None:
        self._begin(task, at, rtol, max_unknowns)
        self._guess, self._is_prepared = task.guess, False
        self.typical_work = _TYPICAL_WORK[task.times is not None, has_choice(task.problem_at_start)]
        if not isinstance(task.domain, Mesh):  # A mesh may fit the problem, and so goes first.
            self.forecast = self.typical_work

    def _begin(self, task: Task, at: Array | None, rtol: float, max_unknowns: float) -> None:
        super().__init__(task, at, rtol, max_unknowns)
        self._measure, self._aim = Measure(at), _AIM * rtol
        self._errors: list[float] = []  #: the relative estimate of each round
        self._failures = 0
        self.findings: list[Finding] = []  #: of the latest solve, even if it has failed

    def _prepare(self) -> None:
        task, first, at = self.task, self.task.problem_at_start, self.at
        if isinstance(task.domain, Box):
            (left, right), (bottom, top) = task.domain.intervals
            task = replace(task, domain=[[left, right, right, left], [bottom, bottom, top, top]])
        self._meshes = Meshes(first, first_mesh(task, at), task.domain)
        self._problem = (
            task.problem_at if callable(task.problem) else self._meshes.with_names(first)
        )
        self._steps, self._method = FEWEST_STEPS, "bdf2"
        self._jumps: tuple[float, ...] = ()
        if task.times is not None:
            x = spread_points(geometry_of(self._meshes.mesh))
            self._method = method_for(first, abs(task.times[1] - task.times[0]), x)
            if callable(task.problem):
                self._steps, self._jumps = steps_and_jumps(task.problem, task.times, x)
        self._stalls = 0  #: for how many rounds, one or two, more steps have not helped
        self._is_smooth = False  #: whether the degrees have been raised in place of refining
        self._correction = 1.0  #: the estimate of the last check over that of its round
        self._degrees: tuple[Degrees, int] | None = None  #: the last round's, with their steps
        self._left = _MOST_LEFT  #: the share of the error that the higher one was seen to leave
        self._regularisation = getattr(first, "regularisation", 0.0)  #: of a Monge–Ampère problem
        self._is_degenerate = False  #: whether u has been seen to react strongly to that
        #: This says how the mesh is to change before the next round.
        self._pending: _Round | Literal["grade", "split"] | None = "grade"
        self._is_prepared = True

    def resumed(self, at: Array | None, rtol: float, max_unknowns: float) -> MeshRun:
        """Return a run that goes on from this one's mesh."""
        other = copy.copy(self)
        other._meshes = copy.copy(self._meshes)
        other._begin(self.task, at, rtol, max_unknowns)
        return other

    def start_from(self, guess: Solution) -> None:
        """Take the first controls from the chain's solution, unless there are better ones."""
        has_own = self.task.guess is not None or bool(self._errors)
        if self.task.times is None and (self._guess is None or not has_own):
            self._guess = guess

    def advance(self) -> None:
        """Adapt the mesh, and solve one more round. The first call only makes a mesh."""
        if not self._is_prepared:
            self._prepare()
            # Kinks and narrow features may have made the mesh large.
            self.forecast *= max(self._meshes.mesh.nelements / _TYPICAL_CELLS, 1)
            return None
        if self.at is not None:  # A point on an arc may lie beside the mesh.
            checked_points(geometry_of(self._meshes.mesh), self.at)
        errors, spent = self._errors, self.effort.spent
        is_stuck = len(errors) > _PATIENCE and min(errors[-_PATIENCE:]) > errors[-_PATIENCE - 1] / 2
        try:
            self._adapt_mesh()
            found = self._round(must_check=is_stuck)
        except MeshError:
            return self._finish("the cells are as small as floating-point numbers allow")
        except (ConvergenceError, SingularSystem) as error:
            return self._after_failure(error, self.effort.spent - spent)
        self._pending, self._guess = found, found.better.last
        self._degrees, self._left, estimate = found.degrees, found.left, found.estimate
        errors.append(estimate.relative)
        if self.best is None or estimate.rank <= self.best.rank:
            self.best = estimate
        # The error falls about as the square of the unknowns, and the last round splits all cells.
        excess = max(estimate.relative / self._aim, 1)
        self.forecast = 3 * (self.effort.spent - spent) * excess**0.5
        enough = self.rtol if is_stuck or found.is_last else self._aim
        if estimate.is_checked_on_finer_mesh and estimate.relative <= enough:
            self._finish(None)
        elif is_stuck:
            self._finish("successive solutions do not settle")
        elif found.is_last:
            self._finish(f"a finer mesh would have more than {self._max_unknowns} unknowns")

    def _adapt_mesh(self) -> None:
        if self._pending == "grade":
            self._meshes.grade(self._aim)
        elif self._pending == "split":
            self._meshes.split_all()
        elif isinstance(self._pending, _Round):
            self._refine_after(self._pending)
        self._pending = None  # An interrupted round is repeated on the same mesh.

    def _refine_after(self, last: _Round) -> None:
        """Refine where the last round's error comes from, unless it is that of the time steps."""
        allowed = self._aim * last.estimate.size
        needs_steps = last.estimate.in_time > _IN_TIME * allowed and not self._stalls
        if needs_steps and last.expected <= (1 - _IN_TIME) * allowed:
            return
        marks = last.indicators(last.rough, last.better, self.at, self.task.start)
        # Hanging nodes cost a smooth solution more, over many steps, than they save.
        if self.task.times is not None and not self._is_smooth and is_even(marks):
            self._is_smooth = True
            return
        # The last mesh should use the budget when it is split, and not pass it.
        room = self._max_unknowns / _GROWTH_BY_SPLIT / last.rough.last.basis.N - 1
        self._meshes.refine(marks, most=1 if last.is_last else room / _GROWTH_BY_MARKING)

    def _after_failure(self, error: ConvergenceError | SingularSystem, work: float) -> None:
        """Go on with all cells split, since the iteration may fail on a mesh that is too coarse."""
        if isinstance(error, SingularSystem):
            state = NewtonResult(np.empty(0), [], False)
            error = ConvergenceError("The elements have met a singular matrix.", state)
        self._failures += 1
        # There must be room for a split now, and for another to check it.
        has_room = self._max_unknowns >= 16 * Basis(self._meshes.mesh, ElementVemC1(3)).N
        if self._failures < _MOST_FAILURES and has_room:
            self._pending, self._guess = "split", None
            self.forecast = max(self.forecast, 4 * work) * 4
        elif self.best is None:
            raise error
        else:
            self._finish(f"the iteration fails on finer meshes ({error})")

    def _finish(self, shortfall: str | None) -> None:
        if self.best is None:
            raise ValueError(f"No solution was found, as {shortfall}.")
        super()._finish(shortfall)

    def _round(self, must_check: bool) -> _Round:
        """Solve with two degrees, and on a finer mesh too if they agree well enough."""
        k = 3 if self._aim > _TIGHT else 4
        if self._is_smooth:
            k += 1
        solver, basis = self._solver(k), Basis(self._meshes.mesh, ElementVemC1(k))
        times = self.task.times
        if times is None:
            low = solver(basis, self._guess)
        else:  # The error in space shows with half the steps, too.
            doubling = StepDoubling(solver, basis, self._measure)
            doubling.refine(_ROUGHLY)
            low, solver = doubling.halved, doubling.solver.with_steps(0.5)
        high = solver(Basis(basis.mesh, ElementVemC1(k + 1)), low.last)
        size, scales = self._measure.size(high), self._measure.scales(high)
        gap, point = self._measure.gap(high, low)
        indicators = Indicators(low.last, None if times is None else abs(times[1] - times[0]))

        # No mesh of this size sees a layer that is left out, or an error that both degrees keep.
        unseen = (indicators.unresolved_layer() + _ROUNDING) * size
        degrees = (low.last, high.last), solver.steps
        left = self._share_left(*degrees)
        least = max(unseen, gap * left / (1 - left))
        expected = max(self._correction * _PER_SPLIT * gap, least)
        # In the first round, the share that is left is no measurement yet.
        unchecked = max(
            2 * gap, self._correction * _PER_SPLIT * gap, least if self._errors else unseen
        )

        best, in_time = high, 0.0
        if times is not None:
            self._refine_steps(doubling, expected / (size + 1e-300))
            best, in_time, solver = doubling.result, doubling.error, doubling.solver
        by_regularisation = self._regularisation_error(solver, low, self._aim * size)
        estimate = MeshEstimate(best, size, scales, unchecked + by_regularisation, in_time, point)
        is_last = self._max_unknowns < _GROWTH_BY_ROUND * basis.N
        found = _Round(estimate, indicators, low, high, expected, degrees, left, is_last)
        if expected + in_time > self._aim * size and not (is_last or must_check):
            return found
        return self._checked(found, solver, gap, least, by_regularisation)

    def _checked(
        self, found: _Round, solver: MeshSolver, gap: float, least: float, by_regularisation: float
    ) -> _Round:
        """Solve with all cells split, if the budget allows, and estimate the error from the change.

        The two degrees differ by ``gap``, and the error is known to be no less than ``least``.
        """
        finer = copy.copy(self._meshes)
        finer.split_all()
        basis = Basis(finer.mesh, found.rough.last.basis.elem)
        if self._max_unknowns < basis.N:
            return found
        best = found.estimate.result
        fine = solver(basis, best.last)
        rough = found.rough if self.task.times is None else best  # with the same time steps
        changes = [self._measure.gap(fine, other) for other in (rough, best)]
        change, point = max(changes, key=lambda pair: pair[0])
        per_split = _PER_DEGENERATE_SPLIT if self._is_degenerate else _PER_SPLIT
        expected = max(per_split * change, _PER_SPLIT * gap / 2, least)
        self._correction = float(np.clip(expected / (_PER_SPLIT * gap + 1e-300), 0.5, 4))
        size, in_space = self._measure.size(fine), expected + by_regularisation
        scales, in_time = self._measure.scales(fine), found.estimate.in_time
        estimate = MeshEstimate(
            fine, size, scales, in_space, in_time, point, is_checked_on_finer_mesh=True
        )
        return replace(found, estimate=estimate, rough=rough, better=fine, expected=expected)

    def _refine_steps(self, doubling: StepDoubling, in_space: float) -> None:
        """Double the time steps until they meet what the relative error ``in_space`` leaves."""
        allowed = max(_IN_TIME * self._aim, 0.9 * self._aim - 1.5 * in_space)
        if (
            in_space > self._aim
        ):  # On so coarse a mesh, shorter steps only let controls find faults.
            allowed = max(allowed, 2 * in_space)
        doubling.refine(allowed, insists=self._stalls > 1)
        # While they stall, every other round insists on more steps.
        self._stalls = self._stalls % 2 + 1 if doubling.has_stalled else 0
        self._steps = doubling.solver.steps

    def _share_left(self, degrees: Degrees, steps: int) -> float:
        """Return the share of the error that the higher degree leaves, by the last two rounds."""
        if self._degrees is None or self._degrees[1] != steps:
            return self._left
        return min(self._measure.share_left(self._degrees[0], degrees), _MOST_LEFT)

    def _regularisation_error(
        self, solver: MeshSolver, result: MeshResult, allowed: float
    ) -> float:
        """Return what regularising a Monge–Ampère problem has changed, and lower it if need be."""
        if not isinstance(problem := solver.problem, MongeAmpereProblem):
            return 0.0
        # Where u is degenerate, the error may fall only as the square root, and so would double.
        larger = replace(problem, regularisation=min(4 * problem.regularisation, 0.5))
        other = replace(solver, problem=larger)(result.last.basis, result.last)
        error = self._measure.gap(result, other)[0]
        if error > _DEGENERATE * problem.regularisation * self._measure.size(result):
            self._is_degenerate = True
        if error > allowed / 4:
            self._regularisation = max(self._regularisation / 16, _LEAST_REGULARISATION)
        return error

    def _solver(self, k: int) -> MeshSolver:
        problem, tol = self._problem, self._aim * _ITERATION * (1 if self.task.times is None else 3)
        if isinstance(problem, MongeAmpereProblem):  # No mesh removes the error that this leaves.
            self._regularisation = min(self._regularisation, self._aim / 4)
            problem = replace(problem, regularisation=self._regularisation)
        return MeshSolver(
            self.task,
            problem,
            self._meshes.corners,
            tol,
            self._steps,
            self._method,
            self._jumps,
            k,
            self.effort,
            self.findings,
        )
