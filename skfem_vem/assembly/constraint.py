"""Linear conditions on the unknowns, which are more than a list of fixed ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, identity, issparse, spmatrix
from scipy.sparse.linalg import spsolve

from .._arrays import Array
from .._stored import Stored
from .relations import Relations


@dataclass(frozen=True, eq=False)
class Constraint(Stored, stored_as="assembly.Constraint"):
    """The vectors ``offset + free @ z``, for any z, are those that meet a condition.

    ``a & b`` meets both, if one of them is from :func:`periodic`.
    """

    free: csr_matrix  #: ``(N, nfree)``
    offset: Array  #: ``(N,)``
    _relations: Relations | None = None

    def __and__(self, other: Constraint) -> Constraint:
        if not isinstance(other, Constraint):
            return NotImplemented
        if self.offset.shape != other.offset.shape:
            raise ValueError("The two constraints are for different bases.")
        first, second = (other, self) if other._relations is None else (self, other)
        if second._relations is None:
            raise TypeError(
                "One of the two must be periodic; dirichlet takes all its facets at once."
            )
        free, offset, misses = second._relations.within(first.free, first.offset)
        if misses > 1e-6 * np.abs(offset).max():
            raise ValueError("The constraints contradict each other: g is not periodic.")
        if first._relations is None:
            return Constraint(free, offset)
        return Constraint(free, offset, Relations.stacked([first._relations, second._relations]))

    def nearest(self, u: Array) -> Array:
        """Return the vector that meets the condition and is closest to ``u``.

        Parameters
        ----------
        u : (N,)
            Any unknowns.

        Examples
        --------
        >>> from skfem_vem import Basis, ElementVemH1, MeshPolygon, dirichlet
        >>> basis = Basis(MeshPolygon.init_squares(2), ElementVemH1(2))
        >>> int(dirichlet(basis, 1).nearest(basis.zeros()).sum())
        16
        """
        if np.shape(u) != self.offset.shape:
            raise ValueError(
                f"Expected a vector of {len(self.offset)} unknowns, not {np.shape(u)}."
            )
        if self.free.shape[1] == len(u):
            return u + 0 * self.offset
        # Only along curves, and where unknowns are tied, are the columns not orthonormal.
        normal = (self.free.T @ self.free).tocsr()
        z = self.free.T @ (u - self.offset)
        coupled = np.flatnonzero(
            (np.diff(normal.indptr) > 1) | (abs(normal.diagonal() - 1) > 1e-14)
        )
        if coupled.size:
            z[coupled] = spsolve(normal[coupled][:, coupled], z[coupled])
        return self.offset + self.free @ z

    def condense(self, A: spmatrix, b: Array | spmatrix | None = None) -> tuple[Any, ...]:
        """Reduce a system as scikit-fem's ``condense`` does: ``solve(*constraint.condense(A, b))``.

        Parameters
        ----------
        A : sparse (N, N)
            The matrix of the equation.
        b : (N,) or sparse (N, N), optional
            A load vector, or the mass matrix of an eigenvalue problem.

        Examples
        --------
        >>> from skfem.models import laplace
        >>> from skfem_vem import Basis, ElementVemH1, MeshPolygon, dirichlet
        >>> basis = Basis(MeshPolygon.init_squares(2), ElementVemH1(2))
        >>> dirichlet(basis).condense(laplace.assemble(basis))[0].shape
        (9, 9)
        """
        free, offset = self.free, self.offset
        if issparse(b):
            b = (free.T @ b @ free).tocsr()
            offset = np.zeros(len(offset))
        else:
            b = free.T @ ((0 if b is None else b) - A @ offset)
        offset = offset.astype(np.result_type(offset, A.dtype, b.dtype))
        return (free.T @ A @ free).tocsr(), b, offset, (np.arange(len(offset)), free.dot)


def unconstrained(count: int) -> Constraint:
    return Constraint(identity(count, format="csr"), np.zeros(count))


def restricted(constraint: Constraint, relations: Relations) -> Constraint:
    """Add relations to a constraint, dropping those for which it leaves no freedom."""
    return Constraint(*relations.within(constraint.free, constraint.offset)[:2])
