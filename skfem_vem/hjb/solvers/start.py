"""Where policy iteration begins."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, plain
from ...mesh.core.locate import Locator
from ..multilevel.cross_check import CoarseChain
from ..schemes.residual import ON_EDGES, KnownJets
from ..solution.grid_solution import GridSolution
from ..solution.solution import Solution, function_of, jets_of
from .policy_iteration import PolicyIteration, Start

Guess: TypeAlias = "Solution | ArrayLike | None"

#: The chain that gives a start has at least this many nodes for each cell of the mesh.
_NODES_PER_CELL = 1 / 4


def start_from(guess: Guess, iteration: PolicyIteration) -> Start:
    """Return the start for unknowns, for a solution on any mesh or grid, or for no guess.

    Of a solution only the controls are taken over. Interpolating it would turn the jumps between
    its cells into spikes in the Hessian.
    """
    zeros = iteration.basis.zeros()
    if isinstance(guess, Solution):
        return Start(zeros, _known_jets(guess, iteration))
    u = zeros if guess is None else plain(guess, "initial", float)
    return Start(u, has_no_guess=not u.any())


def chain_solution(chain: CoarseChain, iteration: PolicyIteration) -> Solution | None:
    """Return the chain's solution as a guess for the upwind scheme, if all ranks have found it."""
    guess = chain.solution(_NODES_PER_CELL * iteration.basis.mesh.nelements)
    return guess if all(iteration.communicator.gathered(guess is not None)) else None


def _known_jets(solution: Solution, iteration: PolicyIteration) -> KnownJets:
    if isinstance(solution, GridSolution):
        return lambda number, x: jets_of(solution, x)
    # All points of a cell use one cell of the other mesh, which spares locating each.
    known, layout = function_of(solution), iteration.layout
    hosts = np.zeros(len(layout.geometry.cells), dtype=int)
    inner_points = layout.geometry.inner_points[:, layout.cells]
    hosts[layout.cells] = Locator.of(known.layout.geometry)(inner_points, anywhere=True)

    def jets(number: int, x: Array) -> Array:
        if number == ON_EDGES:
            return jets_of(solution, x)
        cells = iteration.residual.blocks[number].cells
        return known.jets(x.reshape(2, len(cells), -1), hosts[cells]).reshape(6, -1)

    return jets
