"""What is checked before and after a problem is solved."""

import skfem
from skfem import CellBasis

from ...assembly.layout import layout_of
from ...element.spaces import ElementVemC0NC, ElementVemC1
from ...solvers.communicator import Communicator
from ..controls.cordes import Cordes, warn_of_failure
from ..controls.pointwise import Pointwise
from .residual import Residual

_STOCK_C1 = skfem.ElementTriArgyris, skfem.ElementQuadBFS


def require_h2(basis: CellBasis, allow_stock: bool = False) -> None:
    if not isinstance(basis, skfem.CellBasis):
        raise TypeError(f"Expected a Basis, not {type(basis).__name__}.")
    if basis.tind is not None:
        raise ValueError("The basis must cover the whole mesh; use mesh.restrict for a part of it.")
    elem = basis.elem
    if isinstance(elem, ElementVemC1 | ElementVemC0NC):
        if layout_of(basis).blocks[0].exactness in range(2 * elem.k):
            raise ValueError(f"The scheme needs intorder={2 * elem.k} or more for {elem}.")
    elif not (allow_stock and isinstance(elem, _STOCK_C1)):
        hint = " Stock C¹ elements work with HJBForms." if isinstance(elem, _STOCK_C1) else ""
        raise ValueError(
            f"The scheme needs a continuous H2 element, ElementVemC1 or ElementVemC0NC, and "
            f"{type(elem).__name__} is not one of them.{hint}"
        )


def check_controls(
    cordes: Cordes, hamiltonian: Pointwise, residual: Residual, communicator: Communicator
) -> Cordes:
    """Look at the controls that the solution uses; the first check may have missed them."""
    if residual.blocks:
        hamiltonian.check(*residual.sample())
    found = [cordes]
    for local, best in zip(residual.blocks, residual.linearisations, strict=True):
        i = int(best.epsilon.argmin())
        if best.epsilon[i] < found[-1].epsilon - 1e-12:
            control = best.controls[0][..., i].tolist()
            found.append(Cordes(cordes.lam, float(best.epsilon[i]), local.x[:, i].copy(), control))
    worst = min(communicator.gathered(found[-1]), key=lambda report: report.epsilon)
    if cordes.holds and not worst.holds:
        warn_of_failure(worst)
    return worst
