"""Rounds on finer and finer meshes, until the estimated error is small enough."""

from __future__ import annotations

import copy
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._warnings import Held, all_warnings_held
from ...assembly.basis import Basis
from ...element.spaces import ElementVemC1
from ...mesh.core.error import MeshError
from ...mesh.generation.grading import checked_points
from ...mesh.padded import geometry_of
from ...solvers.newton import ConvergenceError
from ..solution.solution import Solution
from .comparison import Measure
from .first_mesh import first_mesh
from .indicators import Indicators
from .meshes import Meshes
from .rounds import Round, stationary_round, timed_round
from .task import Task

logger = logging.getLogger(__name__)

#: The error over the difference from the lower degree, and over that from the last mesh.
_PER_DEGREE, _PER_MESH = 0.5, 0.7
#: No round is believed to gain more than this factor.
_MOST_GAIN = 20
#: The run ends after this many rounds that together do not halve the estimate, or fail.
_PATIENCE, _MOST_FAILURES = 5, 3
_FIRST_STEPS = 12
#: The error in time over the change from half as many steps; for second order it is a third.
_PER_HALVING = 0.5
#: Relative to u, what rounding may leave; and relative to rtol, where the iteration stops.
_ROUNDING, _ITERATION = 1e-11, 1e-3


@dataclass(frozen=True, eq=False)
class Estimate:
    solution: Solution
    warnings: list[Held]
    size: float  #: of u
    in_space: float
    in_time: float
    point: Array

    @property
    def error(self) -> float:
        return self.in_space + self.in_time


class Run:
    """``best`` is the solution with the least estimate so far."""

    def __init__(self, task: Task) -> None:
        self.task, first = task, task.problem_at_start
        with all_warnings_held():
            self._meshes = Meshes(first, first_mesh(first, task.domain), task.domain)
        self._problem = task.problem if callable(task.problem) else self._meshes.with_names(first)
        self._steps, self._guess = _FIRST_STEPS, task.guess
        self._last: Estimate | None = None
        self._next: Callable[[Run, float], None] = lambda run, rtol: run._meshes.grade(rtol)
        self.best: Estimate | None = None

    def resumed(self) -> Run:
        other = copy.copy(self)
        other._meshes, other.best = copy.copy(self._meshes), None
        return other

    def require_inside(self, measure: Measure) -> None:
        """A point on an arc may lie beside the mesh."""
        if measure.at is not None:
            checked_points(geometry_of(self._meshes.mesh), measure.at)

    def refine(self, rtol: float, measure: Measure, max_unknowns: int, bar: Any) -> str | None:
        """Returns why the tolerance was not reached."""
        errors, failures = [], 0
        while True:
            try:
                self._next(self, rtol)
            except MeshError:
                return "the cells are as small as floating-point numbers allow"
            degrees = (3, 4) if rtol > 3e-6 else (4, 5)
            bases = [Basis(self._meshes.mesh, ElementVemC1(k)) for k in degrees]
            if bases[1].N > max_unknowns and (self.best or failures):
                return f"the next mesh would have more than {max_unknowns} unknowns"
            try:
                found = self._solved(bases, rtol)
            except ConvergenceError as error:
                if (failures := failures + 1) == _MOST_FAILURES:
                    if self.best is None:
                        raise
                    return f"the iteration fails on finer meshes ({error})"
                self._next = lambda run, rtol: run._meshes.split_all()
                continue
            is_compared = self._last is not None
            estimate = self._estimate(found, measure)
            if self.best is None or estimate.error <= self.best.error or len(errors) == 1:
                self.best = estimate
            errors.append(estimate.error)
            text = f"{bases[1].N} unknowns, error {estimate.error / (estimate.size + 1e-300):.1e}"
            logger.info("A round has ended: %s.", text)
            bar.set_postfix_str(text, refresh=False)
            bar.update()
            if is_compared and estimate.error <= rtol * estimate.size:
                self.best = estimate
                return None
            if len(errors) > _PATIENCE and min(errors[-_PATIENCE:]) > errors[-_PATIENCE - 1] / 2:
                return "successive solutions do not settle"

    def _solved(self, bases: list[CellBasis], rtol: float) -> Round:
        task, options = self.task, {"corners": self._meshes.corners, "tol": rtol * _ITERATION}
        if task.times is None:
            return stationary_round(self._problem, bases, self._guess, options)
        return timed_round(self._problem, bases, task.start, task.times, self._steps, options)

    def _estimate(self, found: Round, measure: Measure) -> Estimate:
        """It also plans the next round."""
        last, times = self._last, self.task.times
        others = None, found.low, found.low if last is None else last.solution
        (size, _), (by_degree, point), (by_mesh, _) = measure(found.high, *others)
        indicators = Indicators(found.low, None if times is None else abs(times[1] - times[0]))
        in_space = max(_PER_DEGREE * by_degree, indicators.left_out() * size, _ROUNDING * size)
        if last is not None and last.solution.basis.mesh is self._meshes.mesh:
            in_space = max(in_space, last.in_space)
        else:
            in_space = max(in_space, _PER_MESH * by_mesh, last.in_space / _MOST_GAIN if last else 0)
        in_time = (
            0.0 if found.hasty is None else _PER_HALVING * measure(found.low, found.hasty)[0][0]
        )
        import os

        os.environ.get("P") and print(
            f"   N={found.high.basis.N} it={found.low.iterations},{found.high.iterations} steps={self._steps} deg {by_degree / size:.1e} mesh {by_mesh / size:.1e} left {indicators.left_out():.0e} time {in_time / size:.1e} true {TRUE[0](found.high) / size:.1e} t={__import__('time').time() % 1000:.1f}",
            flush=True,
        )

        def plan(run: Run, rtol: float) -> None:
            wanted = max(rtol * size, in_space / 3)
            if in_time > 0.35 * wanted:
                growth = np.clip(np.sqrt(in_time / (0.2 * wanted)), 1.5, 4)
                run._steps = 2 * int(np.ceil(run._steps * growth / 2))
            if in_space > 0.6 * rtol * size or in_time <= 0.35 * wanted or last is None:
                run._meshes.refine(indicators(found.pairs, found.shares, measure.at))

        self._next, self._guess = plan, found.high
        self._last = Estimate(found.high, found.warnings, size, in_space, in_time, point)
        return self._last


TRUE = [None]
