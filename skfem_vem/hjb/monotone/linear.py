"""Solvers for the linear system of one policy, whose diagonal is one."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import LinearOperator, SuperLU, bicgstab, gcrotmk, splu

from ..._arrays import Array
from ...solvers.newton import ConvergenceError, NewtonResult

#: A Krylov method ends at this share of the first residual, or at what rounding leaves.
_REDUCTION, _ROUNDING = 1e-8, 1e-15
_MOST_ITERATIONS = 2000


class LinearSolver:
    """Only a Krylov method, which is not direct, can do with an operator for the matrix."""

    def __init__(self, matrix: csr_matrix | LinearOperator, is_direct: bool) -> None:
        self.matrix, self.is_direct = matrix, is_direct

    @cached_property
    def _factors(self) -> SuperLU:
        # The transpose is in the format that SuperLU wants, and an M-matrix needs no pivoting.
        options = {"SymmetricMode": True}
        return splu(self.matrix.T, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1, options=options)

    def solve(self, load: Array, guess: Array | None = None, transposed: bool = False) -> Array:
        if self.is_direct:
            return self._factors.solve(load, "N" if transposed else "T")
        matrix = self.matrix.T if transposed else self.matrix
        guess = np.zeros(len(load)) if guess is None else guess
        residual = load - matrix @ guess
        if not (size := np.linalg.norm(residual)):
            return guess
        residual, least = residual / size, max(_REDUCTION, _ROUNDING * np.linalg.norm(guess) / size)
        with np.errstate(all="ignore"):
            change, info = bicgstab(matrix, residual, rtol=least, maxiter=_MOST_ITERATIONS)
        # BiCGSTAB may break down without noise. A method that minimises the residual cannot.
        if info or not np.linalg.norm(residual - matrix @ change) < 100 * least:
            change, info = gcrotmk(matrix, residual, rtol=least, maxiter=_MOST_ITERATIONS, k=10)
            if info:
                state = NewtonResult(guess + size * change, [], False)
                raise ConvergenceError("The Krylov solver for a policy has not converged.", state)
        return guess + size * change
