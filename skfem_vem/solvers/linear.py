"""The linear systems of successive Newton steps, solved with as few factorisations as possible."""

import logging
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags

from .._arrays import Array
from .direct import Factorise, Solve, superlu, superlu_with_pivoting
from .gmres import gmres

logger = logging.getLogger(__name__)

#: About the number of back-solves that cost as much as a factorisation.
_MOST_ITERATIONS = 40
#: Systems up to this size are factorised at every step.
_SMALL = 2000


class SingularSystem(Exception):
    """No factorisation gave a solution that meets the equations."""


class LinearSolver:
    """Solves ``freeᵀ J d = freeᵀ r`` for a d in the range of ``free``.

    A factorisation is kept, and preconditions GMRES for later matrices while that pays.
    Errors are measured in the norm of the matrix ``gram``.
    """

    def __init__(self, free: csr_matrix, gram: Any, factorise: Factorise | None = None) -> None:
        self.free, self.gram = free, gram
        self._restrict = free.T.tocsr()
        self._routes = [superlu, superlu_with_pivoting]
        if factorise is not None:
            self._routes.insert(0, factorise)
        self._solve: Solve | None = None
        self.factorisations = 0

    def norm(self, u: Array) -> float:
        return float(np.sqrt(abs(u @ (self.gram @ u))))

    def rounding(self, u: Array) -> float:
        """The norm of a change in the last digit of every entry of ``u``."""
        return float(np.finfo(float).eps * np.sqrt(np.abs(self.gram.diagonal()) @ u**2))

    @property
    def ready(self) -> bool:
        return self._solve is not None

    def estimate(self, residual: Array) -> Array:
        """The solution for the matrix that was factorised last."""
        assert self._solve is not None
        return self.free @ self._solve(self._restrict @ residual)

    def solve(
        self, jacobian: Any, residual: Array, reduction: float, estimate: Array | None
    ) -> Array:
        """The solution, to within about ``reduction`` times its norm."""
        if estimate is not None and self.free.shape[1] > _SMALL:
            step, iterations, reached = gmres(
                lambda d: self.estimate(jacobian @ d),
                estimate,
                lambda d: self.gram @ d,
                reduction,
                _MOST_ITERATIONS,
            )
            logger.debug("GMRES took %d iterations.", iterations)
            if reached:
                return step
        self.factorise(jacobian)
        return self.estimate(residual)

    def factorise(self, matrix: Any) -> None:
        """Try each route in turn, and keep the first that solves a test system well."""
        reduced = self._restrict @ matrix.tocsr() @ self.free
        # Unknowns are values and derivatives, on cells of any size.
        diagonal = np.abs(reduced.diagonal())
        scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
        reduced = (diags(scale) @ reduced @ diags(scale)).tocsr()
        self._solve = None
        while True:
            try:
                solve = self._routes[0](reduced) if len(scale) else np.copy
                fault = _fault(reduced, solve)
            except (RuntimeError, np.linalg.LinAlgError) as error:
                fault = str(error)
            if fault is None:
                break
            if len(self._routes) == 1:
                raise SingularSystem(fault)
            logger.warning("A linear solver failed (%s); falling back to the next.", fault)
            self._routes.pop(0)
        self._solve = lambda right: scale * solve(scale * right)
        self.factorisations += 1


def _fault(matrix: csr_matrix, solve: Solve) -> str | None:
    right = matrix @ np.cos(np.arange(matrix.shape[0]) ** 2.0)
    miss = np.linalg.norm(matrix @ solve(right) - right)
    if miss <= 1e-6 * np.linalg.norm(right):
        return None
    return f"relative residual {miss / np.linalg.norm(right):.1e}"
