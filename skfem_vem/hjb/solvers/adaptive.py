"""Solve, estimate, mark, refine."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skfem import CellBasis

from ..._arrays import Array
from ..._extras import progress_bar
from ..._stored import Stored
from ..._warnings import reported, warn
from ...assembly.basis import Basis
from ...mesh.core.error import MeshError
from ...solvers.petsc import communicator_of
from ..multilevel.cross_check import CoarseChain
from ..multilevel.task import Task
from ..problems.hjb import Problem
from ..solution.estimator import estimate, mark
from ..solution.solution import Solution, function_of
from .policy_iteration import Options
from .refinement import refined_onto_curve
from .start import Guess
from .stationary_equation import StationaryEquation

_MOST_UNKNOWNS = 10**6


@dataclass(frozen=True, eq=False)
class Adaptation(Stored, stored_as="hjb.Adaptation"):
    """This is the state after one solve. Pass it to :func:`solve_adaptive` to go on from it.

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
        """This follows the error up to a constant; see :func:`estimate`."""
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
    scheme, initial = options.pop("scheme", "auto"), options.pop("initial", None)
    comm, settings = options.pop("comm", None), Options(**options)
    with (
        communicator_of(comm) as communicator,
        progress_bar(progress, "Meshes") as bar,
        reported() as findings,
    ):
        if tolerance is None and max_unknowns is None:
            raise ValueError("Give a tolerance, a budget max_unknowns, or both.")
        mark(np.ones(1), theta)  # A bad theta is refused before any solve.
        communicator.require_alike("tolerances or budgets", (tolerance, max_unknowns, theta))

        def solved(
            basis: CellBasis, guess: Guess, settings: Options, history: list[tuple[int, float]]
        ) -> Adaptation:
            findings.clear()  # Only those of the last mesh matter.
            equation = StationaryEquation(problem, basis, settings, findings)
            solution = equation.solve(scheme, guess, comm)
            indicators = estimate(solution)
            total = float(np.linalg.norm(indicators))
            state = Adaptation(solution, indicators, [*history, (basis.N, total)])
            bar.set_postfix_str(f"{basis.N} unknowns, estimate {total:.2e}", refresh=False)
            bar.update()
            if callback is not None:
                callback(state)
            return state

        state = start if isinstance(start, Adaptation) else solved(start, initial, settings, [])
        while state.estimate > (tolerance or 0):
            last = state.solution
            corners = function_of(last).corners
            try:
                mesh = refined_onto_curve(last.basis.mesh, mark(state.indicators, theta), corners)
            except MeshError as error:
                warn(f"Refinement stopped at an estimate of {state.estimate:.2e}. {error}")
                break
            basis = Basis(mesh, last.basis.elem)
            if (_MOST_UNKNOWNS if max_unknowns is None else max_unknowns) < basis.N:
                if tolerance is not None:
                    warn(f"The budget of unknowns is spent at an estimate of {state.estimate:.2e}.")
                break
            state = solved(basis, last, replace(settings, corners=corners), state.history)
        CoarseChain(Task(problem, state.solution.basis.mesh)).check(state.solution, findings)
    return state
