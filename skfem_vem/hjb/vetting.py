"""What is checked before a problem is solved."""

from typing import Any

import numpy as np
import skfem
from scipy.spatial import ConvexHull

from .._arrays import Array, format_point
from .._warnings import warn
from ..element.spaces import ElementVemC0NC, ElementVemC1
from ..mesh.convert import geometry_of
from ..mesh.outline import Outline
from .cordes import Cordes, CordesWarning, cordes_at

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


def warn_unless_convex(mesh: Any) -> None:
    geometry = geometry_of(mesh)
    outline = Outline.of(geometry)
    x = geometry.p[:, outline.vertices]
    size = np.ptp(x, axis=1).max()
    hull = ConvexHull((x - x[:, :1]).T / size).volume * size**2
    if outline.turns.min() < -np.radians(5) or hull > 1.002 * geometry.areas.sum():
        warn(
            f"The domain is not convex near {format_point(x[:, outline.turns.argmin()])}. The "
            "solution may lie outside H², and the scheme then converges to another function.",
            CordesWarning,
        )


def vetted(problem: Any, mesh: Any, x: Array) -> Cordes:
    """The λ to use, with a warning if the theory does not cover the problem."""
    cordes = cordes_at(problem, np.asarray(x), budget=2 * 10**5)
    if not cordes.holds:
        warn_of_failure(cordes)
    warn_unless_convex(mesh)
    return cordes
