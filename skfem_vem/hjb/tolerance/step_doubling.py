"""Solves on one basis with twice as many time steps each."""

import numpy as np
from skfem import CellBasis

from ..controls.operators import has_choice
from ..monotone.step_counts import FEWEST_STEPS, MOST_STEPS
from .comparison import Measure
from .mesh_solver import MeshSolver

#: Each doubling should divide the change by at least this. At first order it halves it.
_SLOWEST = 1.7


class StepDoubling:
    """This keeps the ``result`` of ``solver``, and in ``halved`` that of half its steps."""

    def __init__(self, solver: MeshSolver, basis: CellBasis, measure: Measure) -> None:
        self._basis, self._measure = basis, measure
        self._chooses = has_choice(solver.task.problem_at_start)
        self.solver = solver.with_steps(0.25)
        self.result, self._change = self.solver(basis, None), np.inf
        self._double()
        self._double()

    def _double(self) -> None:
        self.solver, self.halved, self._before = (
            self.solver.with_steps(2),
            self.result,
            self._change,
        )
        self.result = self.solver(self._basis, None)
        self._size = self._measure.size(self.result)
        self._change = self._measure.gap(self.result, self.halved)[0]

    @property
    def error(self) -> float:
        """Estimate it from the last two changes, since two results may agree by chance."""
        ratio = np.clip(self._before / (self._change + 1e-300), 2, 5)
        return float(max(self._change, self._before / 8) / (ratio - 1))

    @property
    def has_stalled(self) -> bool:
        """Tell whether more steps keep changing the result.

        Then controls or an obstacle are making use of the mesh's faults, and more so with every
        step.
        """
        is_slow = self._before < _SLOWEST * self._change
        return self._chooses and is_slow and self.solver.steps >= 4 * FEWEST_STEPS

    def refine(self, rtol: float, insists: bool = False) -> None:
        """Double the steps until ``rtol`` is met. If it ``insists``, it ignores one stall."""
        while self.error > rtol * self._size and 2 * self.solver.steps <= MOST_STEPS:
            if self.has_stalled and not insists:
                return
            if self._change > self._before and self.solver.steps >= 32 * FEWEST_STEPS:
                return
            self._double()
            insists = False
