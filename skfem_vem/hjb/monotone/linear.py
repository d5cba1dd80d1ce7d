"""Solvers for the linear system of one policy, whose diagonal is one."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import SuperLU, bicgstab, splu

from ..._arrays import Array


class LinearSolver:
    def __init__(self, matrix: csr_matrix, is_direct: bool) -> None:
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
        least = 1e-15 * np.linalg.norm(guess) / size
        change, info = bicgstab(matrix, residual / size, rtol=1e-9, atol=least, maxiter=5000)
        assert info == 0, info
        return guess + size * change
