"""Sparse factorisations."""

import copy
import weakref
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu

from .._arrays import Array

#: Solves a linear system for any right-hand side.
Solve = Callable[[Array], Array]
#: Prepares a :data:`Solve` for a matrix, as ``scipy.sparse.linalg.factorized`` does.
Factorise = Callable[[csr_matrix], Solve]

#: Below this size, loading PARDISO takes longer than it saves.
_PARDISO_FROM = 30_000
#: PARDISO's numbers for two types of real matrix.
_POSITIVE_DEFINITE, _UNSYMMETRIC = 2, 11


class WorkspaceTooSmall(RuntimeError):
    """A solver has reserved too little for its factors, which says nothing about the matrix."""


def routes(ordered: bool) -> list[Factorise]:
    """Return the ways to factorise, from the fastest to the most forgiving.

    ``ordered`` says that the unknowns need no reordering.
    """
    plain = partial(_superlu, ordering="NATURAL" if ordered else "MMD_AT_PLUS_A")
    scipy_only: list[Factorise] = [plain, _superlu_with_pivoting]
    if find_spec("pypardiso") is None:
        return scipy_only

    def fastest(matrix: csr_matrix) -> Solve:
        return plain(matrix) if matrix.shape[0] < _PARDISO_FROM else _pardiso(matrix, ordered)

    return [fastest, *scipy_only]


def cholesky(ordered: bool) -> Factorise | None:
    """Return a way to factorise a positive definite matrix from its upper triangle, or ``None``."""
    if find_spec("pypardiso") is None:
        return None
    return partial(_pardiso, ordered=ordered, kind=_POSITIVE_DEFINITE)


def _superlu(matrix: csr_matrix, ordering: str) -> Solve:
    """Factorise without pivoting, which is not needed if the symmetric part is positive
    definite."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), ordering, diag_pivot_thresh=0.0, options=options).solve


def _superlu_with_pivoting(matrix: csr_matrix) -> Solve:
    return splu(matrix.tocsc()).solve


def _pardiso(matrix: csr_matrix, ordered: bool = False, kind: int = _UNSYMMETRIC) -> Solve:
    import pypardiso

    # To construct a solver would search the disk for MKL, so this resets a copy of the module's.
    solver = copy.copy(pypardiso.ps)
    solver.pt, solver.iparm = np.zeros_like(solver.pt), np.zeros_like(solver.iparm)
    solver.mtype, solver.size_limit_storage, solver.msglvl = kind, 0, False
    # Our own settings: nested dissection, tiny pivots perturbed, and no refinement.
    for number, value in {1: 1, 2: 3, 5: int(ordered), 10: 13}.items():
        solver.set_iparm(number, value)
    solver.perm = np.arange(1, matrix.shape[0] + 1, dtype=np.int32)
    solver.factorize(matrix)
    solver.factorized_A = matrix  # in place of a copy, or of a hash that each solve would repeat
    solve = partial(solver.solve, matrix)
    weakref.finalize(solve, solver.free_memory, True)
    return solve
