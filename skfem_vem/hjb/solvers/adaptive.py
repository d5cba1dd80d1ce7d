"""Solve, estimate, mark, refine."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._extras import progress_bar
from ..._stored import Stored
from ..._warnings import each_warning_once, resolution_warnings_held, warn
from ...assembly.basis import Basis
from ...mesh.core.error import MeshError
from ...solvers.petsc import communicator_of
from ..multilevel.cross_check import warn_or_check
from ..multilevel.task import Task
from ..problems.hjb import Problem
from ..solution.estimator import estimate, mark
from ..solution.solution import Solution, function_of
from .policy_iteration import Options
from .refinement import refined_onto_curve
from .stationary import stationary_solution


@dataclass(frozen=True, eq=False)
class Adaptation(Stored, stored_as="hjb.Adaptation"):
    """The state after one solve. Pass it to :func:`solve_adaptive` as ``start`` to go on.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_adaptive
    >>> basis = Basis(MeshPolygon.init_squares(4), ElementVemC1(3))
    >>> state = solve_adaptive(examples.singular().problem, basis, tolerance=0.05)
    >>> state.history[-1] == (state.solution.basis.N, state.estimate)
    True
    """

    solution: Solution
    indicators: Array  #: ``(nelements,)``, from :func:`estimate`
    history: list[tuple[int, float]]  #: the unknowns and the estimate of each mesh so far

    @property
    def estimate(self) -> float:
        """Of the error, up to a constant; see :func:`estimate`."""
        return self.history[-1][1]


def solve_adaptive(
    problem: Problem,
    start: CellBasis | Adaptation,
    *,
    tolerance: float | None = None,
    max_unknowns: int | None = None,
    theta: float = 0.5,
    callback: Callable[[Adaptation], object] | None = None,
    progress: bool = False,
    **options: Any,
) -> Adaptation:
    """Solve, estimate and refine in turn, and return the last state.

    Parameters
    ----------
    problem : HJBProblem, LinearProblem, IsaacsProblem or MongeAmpereProblem
        The equation.
    start : Basis or Adaptation
        A basis on a coarse mesh, or a state to go on from.
    tolerance : float, optional
        Refinement stops when the estimate is below this.
    max_unknowns : int, optional
        It also stops before a mesh with more unknowns than this, by default a million.
    theta : float
        As for :func:`mark`.
    callback : function, optional
        Gets every :class:`Adaptation`.
    progress : bool
        Whether to show a bar; it needs the extra ``progress``.
    options
        Go to :func:`solve_hjb`.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_adaptive
    >>> basis = Basis(MeshPolygon.init_squares(4), ElementVemC1(3))
    >>> state = solve_adaptive(examples.singular().problem, basis, tolerance=0.05)
    >>> state.estimate < 0.05
    True
    """
    with communicator_of(options.get("comm")) as communicator:
        if tolerance is None and max_unknowns is None:
            raise ValueError("Give a tolerance, a budget max_unknowns, or both.")
        mark(np.ones(1), theta)

    doubts: list[str] = []

    def solved(basis: CellBasis, history: list[tuple[int, float]], **changes: Any) -> Adaptation:
        with resolution_warnings_held() as held:
            settings = options | changes
            scheme, initial = settings.pop("scheme", "auto"), settings.pop("initial", None)
            comm = settings.pop("comm", None)
            solution = stationary_solution(
                problem, basis, scheme, initial, Options(**settings), comm
            )
        doubts[:] = held
        indicators = estimate(solution)
        state = Adaptation(
            solution, indicators, [*history, (basis.N, float(np.linalg.norm(indicators)))]
        )
        bar.set_postfix_str(f"{basis.N} unknowns, estimate {state.estimate:.2e}", refresh=False)
        bar.update()
        if callback is not None:
            callback(state)
        return state

    with communicator, progress_bar(progress, "Meshes") as bar, each_warning_once():
        state = start if isinstance(start, Adaptation) else solved(start, [])
        while state.estimate > (tolerance or 0):
            last = state.solution
            corners = function_of(last).corners
            try:
                mesh = refined_onto_curve(last.basis.mesh, mark(state.indicators, theta), corners)
            except MeshError as error:
                warn(f"Refinement stopped at an estimate of {state.estimate:.2e}. {error}")
                break
            basis = Basis(mesh, last.basis.elem)
            if (10**6 if max_unknowns is None else max_unknowns) < basis.N:
                if tolerance is not None:
                    warn(f"The budget of unknowns is spent at an estimate of {state.estimate:.2e}.")
                break
            state = solved(basis, state.history, initial=last, corners=corners)
    warn_or_check(doubts, Task(problem, state.solution.basis.mesh), state.solution)
    return state
