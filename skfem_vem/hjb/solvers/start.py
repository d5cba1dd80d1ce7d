"""Where policy iteration begins."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, plain
from ...mesh.core.locate import Locator
from ..controls.pointwise import Linearisation
from ..problems.conditions import StateConstraint
from ..problems.hjb import has_condition
from ..schemes.residual import ON_EDGES, Operator
from ..solution.grid_solution import GridSolution
from ..solution.solution import Solution, function_of, jets_of
from .policy_iteration import PolicyIteration, Start

Guess: TypeAlias = "Solution | ArrayLike | None"


def start_from(guess: Guess, iteration: PolicyIteration, operator: Operator) -> Start:
    """Return the start for unknowns, for a solution on any mesh or grid, or for no guess."""
    zeros, boundary = iteration.basis.zeros(), iteration.boundary
    if not isinstance(guess, Solution):
        u = zeros if guess is None else plain(guess, "initial", float)
        return Start(u, has_no_guess=not u.any())
    if boundary.scheme.is_weak or has_condition(boundary.problem, StateConstraint):
        # The terms on edges choose their controls from the values themselves.
        return Start(guess.interpolant(iteration.basis))
    return Start(zeros, _with_controls_of(guess, iteration, operator))


def _with_controls_of(guess: Solution, iteration: PolicyIteration, operator: Operator) -> Operator:
    """Return the linear operator of the controls that are best for the guess.

    Interpolating the guess would turn the jumps between its cells into spikes in the Hessian.
    """
    known, layout = (
        None if isinstance(guess, GridSolution) else function_of(guess),
        iteration.layout,
    )
    hosts = np.zeros(len(layout.geometry.cells), dtype=int)
    if known is not None:
        inner_points = layout.geometry.inner_points[:, layout.cells]
        hosts[layout.cells] = Locator.of(known.layout.geometry)(inner_points, anywhere=True)

    def frozen(number: int, x: Array, jets: Array) -> Linearisation:
        if known is None or number == ON_EDGES:
            guessed = jets_of(guess, x)
        else:
            cells = iteration.residual.blocks[number].cells
            guessed = known.jets(x.reshape(2, len(cells), -1), hosts[cells]).reshape(6, -1)
        return operator(number, x, guessed).at(jets - guessed)

    return frozen
