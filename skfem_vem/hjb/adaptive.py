"""Solve, estimate, mark, refine."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._extras import progress_bar
from .._warnings import warn
from ..assembly.basis import Basis
from ..mesh.arcs import profiles
from ..mesh.error import MeshError
from ..mesh.outline import Outline
from ..mesh.polygon import MeshPolygon
from .cordes import CordesWarning
from .estimator import estimate, mark
from .problem import Problem
from .solution import Solution
from .solve import solve_hjb


@dataclass(frozen=True, eq=False)
class Adaptation:
    """The state after one solve. Pass it to :func:`solve_adaptive` as ``start`` to go on."""

    solution: Solution
    indicators: Array
    history: list[tuple[int, float]]  #: the unknowns and the estimate of each mesh so far

    @property
    def estimate(self) -> float:
        """Of the error in the H² norm, up to a constant."""
        return self.history[-1][1]


def solve_adaptive(
    problem: Problem,
    start: Any,
    *,
    tolerance: float | None = None,
    max_unknowns: int | None = None,
    theta: float = 0.5,
    callback: Callable[[Adaptation], Any] | None = None,
    progress: bool = False,
    **options: Any,
) -> Adaptation:
    """Refine until the estimate is below ``tolerance``, or the next mesh would have more than
    ``max_unknowns``, by default a million; return the last state.

    ``start`` is a basis on a coarse mesh, or an :class:`Adaptation`. ``theta`` is as for
    :func:`mark`, ``callback`` gets every state, and ``options`` go to :func:`solve_hjb`.
    """
    if tolerance is None and max_unknowns is None:
        raise ValueError("Give a tolerance, a budget max_unknowns, or both.")
    mark(np.ones(1), theta)

    def solved(basis: Any, history: list[tuple[int, float]], **changes: Any) -> Adaptation:
        solution = solve_hjb(problem, basis, **options | changes)
        indicators = estimate(solution)
        state = Adaptation(
            solution, indicators, [*history, (basis.N, float(np.linalg.norm(indicators)))]
        )
        bar.set_postfix_str(f"{basis.N} unknowns, estimate {state.estimate:.2e}", refresh=False)
        bar.update()
        if callback is not None:
            callback(state)
        return state

    with progress_bar(progress, "Meshes") as bar:
        state = start if isinstance(start, Adaptation) else solved(start, [])
        while state.estimate > (tolerance or 0):
            last = state.solution
            corners = last._rim.outline.vertices[last._rim.is_corner]
            try:
                mesh = _refined(last.basis.mesh, mark(state.indicators, theta), corners)
            except MeshError as error:
                warn(f"Refinement stopped at an estimate of {state.estimate:.2e}. {error}")
                break
            basis = Basis(mesh, last.basis.elem)
            if (10**6 if max_unknowns is None else max_unknowns) < basis.N:
                if tolerance is not None:
                    warn(f"The budget of unknowns is spent at an estimate of {state.estimate:.2e}.")
                break
            with warnings.catch_warnings():  # once is enough
                if not last.cordes.holds:
                    warnings.filterwarnings("ignore", "The Cordes", CordesWarning)
                warnings.filterwarnings("ignore", "The domain|The corner|g jumps", CordesWarning)
                state = solved(basis, state.history, initial=last, corners=corners)
    return state


def _refined(mesh: Any, marked: Array, corners: Array) -> MeshPolygon:
    """New boundary vertices go onto the curve for which their edges stood."""
    fine = MeshPolygon.from_mesh(mesh).refined(marked)
    outline, p = Outline(fine._geometry), fine.p.copy()
    heights = profiles(outline, np.isin(outline.vertices, corners) | outline.pinched)[0]
    p[:, outline.vertices] += heights * np.array([outline.edges[1], -outline.edges[0]])
    return fine.morphed(lambda _: p[0], lambda _: p[1]) if heights.any() else fine
