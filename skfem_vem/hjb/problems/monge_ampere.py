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
    """det D²u = f for a convex u with u = g on the boundary; both are functions of ``x``.

    The control is a matrix A of trace one whose eigenvalues are at least ``regularisation``.
    That changes nothing where the smaller eigenvalue of D²u is at least this share of Δu.
    """

    f: Callback
    g: Callback = None
    regularisation: float = 1e-3

    def __post_init__(self) -> None:
        if not 0 < self.regularisation <= 0.5:
            raise ValueError(f"regularisation must lie in (0, 1/2], not {self.regularisation}.")
