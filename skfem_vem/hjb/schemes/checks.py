"""What is checked before and after a problem is solved."""

import skfem
from skfem import CellBasis

from ..._warnings import Finding
from ...assembly.layout import layout_of
from ...element.spaces import ElementVemC0NC, ElementVemC1
from ...solvers.communicator import Communicator
from ..controls.cordes import Cordes
from ..controls.pointwise import FOR_ANY_U, FOR_THIS_U, Pointwise
from ..problems.box import Box
from .residual import AnyResidual

_STOCK_C1 = skfem.ElementTriArgyris, skfem.ElementQuadBFS
#: A wrong sign of the discrete Hessian is no fault on up to this share of the domain.
_RARE = 0.05


def require_h2(basis: CellBasis, allow_stock: bool = False) -> None:
    if not isinstance(basis, skfem.CellBasis):
        hint = " A Box goes to solve_to_tolerance, with times or ergodic=True if need be."
        raise TypeError(
            f"Expected a Basis, not {type(basis).__name__}.{hint if isinstance(basis, Box) else ''}"
        )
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


def cordes_in_use(cordes: Cordes, residual: AnyResidual, communicator: Communicator) -> Cordes:
    """Return the Cordes check, updated for the solution's controls, which it may have missed."""
    found = [cordes]
    for local, best in residual.pairs:
        i = int(best.epsilon.argmin())
        if best.epsilon[i] < found[-1].epsilon - 1e-12:
            control = best.controls[0][..., i].tolist()
            found.append(Cordes(cordes.lam, float(best.epsilon[i]), local.x[:, i].copy(), control))
    return min(communicator.gathered(found[-1]), key=lambda report: report.epsilon)


def check_controls(
    hamiltonian: Pointwise, residual: AnyResidual, communicator: Communicator
) -> list[Finding]:
    """Refuse a solution without best controls, and check the search for them at some points."""
    require_bounded(residual, communicator)
    return hamiltonian.check(*residual.sample()) if residual.blocks else []


def require_bounded(
    residual: AnyResidual, communicator: Communicator, for_this_u: bool = True
) -> None:
    """Refuse a solution at which there is no best control.

    A wrong sign of the discrete Hessian is no fault at a few points. Nor is it in an iterate, for
    which ``for_this_u`` is false.
    """
    pairs = list(zip(residual.blocks, residual.linearisations, strict=False))
    if not any(communicator.gathered(any(best.unbounded.any() for _, best in pairs))):
        return
    affected = sum((best.unbounded > 0) @ block.measure.ravel() for block, best in pairs)
    is_common = communicator.total(affected - _RARE * sum(b.measure.sum() for b, _ in pairs)) > 0
    for block, best in pairs:
        best.require_bounded(block.x, FOR_THIS_U if is_common and for_this_u else FOR_ANY_U)
