"""What is checked before and after a problem is solved."""

from typing import Any

import numpy as np
import skfem
from scipy.spatial import ConvexHull

from .._arrays import format_point
from .._warnings import warn
from ..assembly.rim import Rim
from ..element.spaces import ElementVemC0NC, ElementVemC1
from ..mesh.geometry import Geometry
from ..mesh.outline import Outline
from ..solvers.team import Team
from .cordes import Cordes, CordesWarning, cordes_at, sample_points
from .hamiltonian import Pointwise
from .problem import Problem
from .system import System

_STOCK_C1 = skfem.ElementTriArgyris, skfem.ElementQuadBFS


def require_h2(basis: Any, allow_stock: bool = False) -> None:
    if not isinstance(basis, skfem.CellBasis):
        raise TypeError(f"Expected a Basis, not {type(basis).__name__}.")
    if basis.tind is not None:
        raise ValueError("The basis must cover the whole mesh; use mesh.restrict for a part of it.")
    elem = basis.elem
    if isinstance(elem, ElementVemC1 | ElementVemC0NC):
        if basis._rule.exactness in range(2 * elem.k):
            raise ValueError(f"The scheme needs intorder={2 * elem.k} or more for {elem}.")
    elif not (allow_stock and isinstance(elem, _STOCK_C1)):
        hint = " Stock C¹ elements work with HJBForms." if isinstance(elem, _STOCK_C1) else ""
        raise ValueError(
            f"The scheme needs a continuous H2 element, ElementVemC1 or ElementVemC0NC, and "
            f"{type(elem).__name__} is not one of them.{hint}"
        )


def warn_of_failure(cordes: Cordes) -> None:
    warn(f"{cordes}. Solving anyway; confirm the result on a finer mesh.", CordesWarning)


def review_boundary(problem: Problem, rim: Rim, corners: bool = True) -> None:
    if corners:
        rim.warn_of_blunt_corners(CordesWarning)
    if (x := rim.jump()) is not None:
        warn(
            f"g jumps near {format_point(x)}, so the solution is not in H² and the result may be "
            "far off. Smooth the jump over a few edges.",
            CordesWarning,
        )
    problem._review_boundary(rim)


def warn_unless_convex(geometry: Geometry) -> None:
    outline = Outline(geometry)
    x = outline.x
    size = np.ptp(x, axis=1).max()
    hull = ConvexHull((x - x[:, :1]).T / size).volume * size**2
    if outline.turns.min() < -np.radians(5) or hull > 1.002 * geometry.areas.sum():
        warn(
            f"The domain is not convex near {format_point(x[:, outline.turns.argmin()])}. The "
            "solution may lie outside H², and the scheme then converges to another function.",
            CordesWarning,
        )


def surveyed(
    problem: Problem,
    geometry: Geometry,
    lam: float | None,
    reaction: float = 0.0,
    cells: int = 1000,
) -> Cordes:
    """A quick :func:`check_cordes`; the solve itself then sees every point."""
    return cordes_at(problem, sample_points(geometry, cells), lam, 100 * cells, reaction)


def vetted(problem: Problem, geometry: Geometry) -> Cordes:
    """The λ to use, with a warning if the theory does not cover the problem."""
    if not isinstance(problem, Problem):
        raise TypeError(f"Expected an HJBProblem, not {type(problem).__name__}.")
    cordes = surveyed(problem, geometry, problem.lam)
    if not cordes.holds:
        warn_of_failure(cordes)
    warn_unless_convex(geometry)
    return cordes


def review(cordes: Cordes, hamiltonian: Pointwise, system: System, team: Team) -> Cordes:
    """Look at the controls that the solution uses; the survey may have missed them."""
    team.together(lambda: hamiltonian.review(*system.sample()) if system.terms else None)
    found = [cordes]
    for terms, best in zip(system.terms, system.linearisations, strict=True):
        i = int(best.epsilon.argmin())
        if best.epsilon[i] < found[-1].epsilon - 1e-12:
            control = best.controls[0][..., i].tolist()
            found.append(Cordes(cordes.lam, float(best.epsilon[i]), terms.x[:, i].copy(), control))
    worst = min(team.gathered(found[-1]), key=lambda report: report.epsilon)
    if cordes.holds and not worst.holds:
        warn_of_failure(worst)
    return worst
