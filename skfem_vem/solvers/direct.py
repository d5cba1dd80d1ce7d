"""Sparse factorisations."""

from collections.abc import Callable

from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu

from .._arrays import Array

#: Solves a linear system, perhaps only roughly, for any right-hand side.
Solve = Callable[[Array], Array]
#: Prepares a :data:`Solve` for a matrix, as ``scipy.sparse.linalg.factorized`` does.
Factorise = Callable[[csr_matrix], Solve]


def superlu(matrix: csr_matrix) -> Solve:
    """Without pivoting, which a matrix with a positive definite symmetric part does not need."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve


def superlu_with_pivoting(matrix: csr_matrix) -> Solve:
    """Several times slower, but it takes any regular matrix."""
    return splu(matrix.tocsc()).solve
