"""Solvers for the linear system of one policy, whose diagonal is one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import LinearOperator, SuperLU, bicgstab, gcrotmk, splu

from ..._arrays import Array
from ...solvers.newton import ConvergenceError, NewtonResult
from . import work

#: A Krylov method ends between these shares of the first residual.
_REDUCTIONS = 1e-8, 1e-3
#: Rounding leaves a residual of this share of the solution, so no less is asked for.
_ROUNDING = 1e-15
_MOST_ITERATIONS = 2000


class LinearSolver(ABC):
    @abstractmethod
    def solve(
        self,
        load: Array,
        guess: Array | None = None,
        transposed: bool = False,
        residual: float = 0.0,
    ) -> Array:
        """Return the solution, or raise a RuntimeError if the matrix is singular.

        An iteration starts from the ``guess``, and may leave a ``residual`` of that length.
        """


class TridiagonalSolver(LinearSolver):
    def __init__(self, lower: Array, upper: Array) -> None:
        # The transpose has dominant columns, so that no rows are exchanged.
        *self._factors, self._info = dgttrf(upper, np.ones(len(lower) + 1), lower)

    def solve(
        self,
        load: Array,
        guess: Array | None = None,
        transposed: bool = False,
        residual: float = 0.0,
    ) -> Array:
        if self._info:
            raise RuntimeError("The matrix is singular.")
        return dgttrs(*self._factors, load, "N" if transposed else "T")[0]


class DirectSolver(LinearSolver):
    def __init__(self, matrix: csr_matrix, count: work.Count) -> None:
        self.matrix, self._count = matrix, count

    @cached_property
    def _factors(self) -> SuperLU:
        # The transpose is in the format that SuperLU wants, and an M-matrix needs no pivoting.
        options = {"SymmetricMode": True}
        found = splu(self.matrix.T, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1, options=options)
        self._count(found.nnz, work.FACTORISATION)
        return found

    def solve(
        self,
        load: Array,
        guess: Array | None = None,
        transposed: bool = False,
        residual: float = 0.0,
    ) -> Array:
        self._count(self._factors.nnz, work.SUBSTITUTION)
        return self._factors.solve(load, "N" if transposed else "T")


class KrylovSolver(LinearSolver):
    def __init__(
        self,
        matrix: csr_matrix | LinearOperator,
        count: work.Count,
        preconditioner: csr_matrix | None = None,
    ) -> None:
        self.matrix, self._count, self._preconditioner = matrix, count, preconditioner

    def solve(
        self,
        load: Array,
        guess: Array | None = None,
        transposed: bool = False,
        residual: float = 0.0,
    ) -> Array:
        matrix, inverse = self.matrix, self._preconditioner
        if transposed:
            matrix, inverse = matrix.T, None if inverse is None else inverse.T
        guess = np.zeros(len(load)) if guess is None else guess
        defect = load - matrix @ guess
        if not (size := np.linalg.norm(defect)):
            return guess.copy()
        least = np.clip(residual / size, *_REDUCTIONS)
        least = max(least, _ROUNDING * np.linalg.norm(guess) / size)
        defect = defect / size
        with np.errstate(all="ignore"):
            change, info = bicgstab(
                matrix,
                defect,
                rtol=least,
                maxiter=_MOST_ITERATIONS,
                M=inverse,
                callback=lambda u: self._count(len(u), work.KRYLOV_STEP),
            )
        # BiCGSTAB may break down without noise. A method that minimises the residual cannot.
        if info or not np.linalg.norm(defect - matrix @ change) < 100 * least:
            change, info = gcrotmk(
                matrix, defect, rtol=least, maxiter=_MOST_ITERATIONS, M=inverse, k=10
            )
            if info:
                state = NewtonResult(guess + size * change, [], False)
                raise ConvergenceError("The Krylov solver for a policy has not converged.", state)
        return guess + size * change
