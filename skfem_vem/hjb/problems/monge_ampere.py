"""The Monge–Ampère equation as an HJB equation.

For f ≥ 0, u is convex with det D²u = f exactly if inf (A : D²u - 2 √(f det A)) = 0 over the
positive semi-definite A of trace one. Bounding their eigenvalues from below makes that
uniformly elliptic.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..._callbacks import Callback
from .hjb import Problem


@dataclass(frozen=True, eq=False)
class MongeAmpereProblem(Problem, stored_as="hjb.MongeAmpereProblem"):
    """det D²u = f for a convex u with u = g on the boundary.

    Parameters
    ----------
    f : function or constant
        Takes ``x`` ``(2, ...)`` to the determinant ``(...)``, which must not be negative.
    g : function or constant, optional
        The same for the boundary values; zero by default.
    regularisation : float
        The least eigenvalue of the control, a matrix A of trace one. It changes nothing
        where the smaller eigenvalue of D²u is at least this share of Δu.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import MongeAmpereProblem, solve_hjb
    >>> problem = MongeAmpereProblem(4, g=lambda x: x[0] ** 2 + x[1] ** 2)
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> print(f"{solve_hjb(problem, basis)([0.5, 0.5]):.3f}")
    0.500
    """

    f: Callback
    g: Callback = None
    regularisation: float = 1e-3

    def __post_init__(self) -> None:
        if not 0 < self.regularisation <= 0.5:
            raise ValueError(f"regularisation must lie in (0, 1/2], not {self.regularisation}.")
