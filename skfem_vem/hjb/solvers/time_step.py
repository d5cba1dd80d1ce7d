"""The state of a time-dependent solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ..._stored import State
from ...solvers.newton import NewtonResult
from ...solvers.rank_dofs import RankDofs
from ..controls.cordes import Cordes
from ..problems.hjb import Problem
from ..schemes.scheme import Scheme
from ..schemes.series import BlockSeries
from ..solution.grid_solution import GridSolution
from ..solution.solution import Solution
from ..solution.value_function import ValueFunction


@dataclass(frozen=True, eq=False)
class Level:
    """This is the state at one time. At the start it may be a function that is not in H²."""

    time: float
    u: Array | None
    function: Callback = None
    scheme: Scheme | None = None
    jump: float | None = None  #: the largest one that the solution has started with

    def at(self, basis: CellBasis, x: Array) -> Array:
        if self.u is None:
            return evaluate(self.function, "The starting value", (), x)
        return basis.interpolator(self.u)(x)


class History:
    """This is the sum of some ``levels`` times ``factors``, for the unknowns of one rank."""

    def __init__(self, levels: list[Level], factors: Array, rank_dofs: RankDofs) -> None:
        self._latest, self._rank_dofs = levels[0], rank_dofs
        self._sum, self._start, self._share = np.zeros(rank_dofs.count), levels[-1].function, 0.0
        for level, factor in zip(levels, factors, strict=True):
            if level.u is None:
                self._share = factor
            else:
                self._sum += factor * rank_dofs.of(level.u)

    def source(self, block: BlockSeries) -> Array:
        """Return what the sum adds to f on a block."""
        source = -block.values(self._sum).ravel()
        return source - self._share * self._started(block) if self._share else source

    def unknowns(self, u: Array) -> Array:
        """Return the sum's unknowns, with ``u`` in place of a starting value that has none."""
        return self._sum + self._share * u

    def latest_values(self, block: BlockSeries) -> Array:
        u = self._latest.u
        return self._started(block) if u is None else block.values(self._rank_dofs.of(u))

    def _started(self, block: BlockSeries) -> Array:
        return evaluate(self._start, "The starting value", (), block.x)


class TimeStep(Solution, stored_as="hjb.TimeStep"):
    """This is the solution at ``time``. Pass it to :func:`solve_parabolic` to go on from it.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import HJBProblem, solve_parabolic
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> heat = HJBProblem(np.eye(2), 0, g=1, controls=[None])
    >>> halfway = solve_parabolic(heat, basis, 0, [0, 0.5])
    >>> solve_parabolic(heat, basis, halfway, [0.5, 1]).time
    1.0
    """

    time: float

    def __init__(
        self,
        function: ValueFunction,
        result: NewtonResult,
        cordes: Cordes | Callable[[], Cordes],
        levels: list[Level],
    ) -> None:
        """Only :func:`solve_parabolic` makes one."""
        super().__init__(function, result, cordes)
        self._set_levels(levels)

    def _set_levels(self, levels: list[Level]) -> None:
        self.time, self._levels = levels[0].time, levels
        rise = partial(_rise, self.basis, levels) if levels[1:] else None
        self._function = replace(self._function, rise=rise)

    def _with_values(
        self, formula: Callback, time: float, problem: Problem | None = None
    ) -> Solution:
        u = self.basis.project(partial(evaluate, formula, "The starting value", ()))
        function = replace(self._function, u=u, problem=problem or self._function.problem)
        result = NewtonResult(u, self.history, self.converged)
        found = TimeStep(function, result, self._cordes, [Level(time, u)])
        found._formula = formula
        return found

    def _state(self) -> State:
        return super()._state() | {"levels": [vars(level) for level in self._levels]}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._set_levels([Level(**level) for level in state["levels"]])


class GridTimeStep(GridSolution, TimeStep, stored_as="hjb.GridTimeStep"):
    """This is the monotone scheme's solution at ``time``, and a :class:`TimeStep` too."""

    @classmethod
    def of(cls, solution: GridSolution) -> GridTimeStep:
        return cls(solution._on_grid, solution.history, solution.constant, solution.time)


def _rise(basis: CellBasis, levels: list[Level], x: Array) -> Array:
    latest, last = levels[0], levels[:2][-1]
    return (latest.at(basis, x) - last.at(basis, x)) / abs(latest.time - last.time)
