"""A matrix for the free unknowns: scaled, factorised in the first way that works, and checked."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix, triu

from .._arrays import MOST_INDICES, Array
from .._warnings import warn
from .direct import Factorise, Solve, WorkspaceTooSmall
from .rank_dofs import RankDofs

logger = logging.getLogger(__name__)

#: Matches the errors with which Python, SuperLU, PARDISO and PETSc run out of memory. SuperLU's
#: count of bytes may turn negative, and it then reports invalid arguments.
_OUT_OF_MEMORY = re.compile(
    r"(?i)memory|malloc|gstrf was called with invalid|Pardiso.*code -[29]\b|error code 55\b"
)
#: A factorisation is accepted if it solves a test system up to this relative residual.
_TEST_TOLERANCE = 1e-8


class Matrix(Protocol):
    """A matrix is a sparse one, or an operator that becomes one only if it has to be factorised."""

    def __matmul__(self, u: Array) -> Array: ...

    def diagonal(self) -> Array: ...

    def tocsr(self) -> csr_matrix: ...


class SingularSystem(Exception):
    """No factorisation gave a solution that meets the equations."""


class Factoriser:
    """A factoriser makes functions that solve ``freeᵀ J d = freeᵀ r`` for d in the range of
    ``free``.

    ``keys`` sorts the unknowns into a good order of elimination.
    """

    def __init__(
        self, free: csr_matrix, rank_dofs: RankDofs, keys: Array | None, given: Factorise | None
    ) -> None:
        self.size: int = free.shape[1]
        self._communicator = rank_dofs.communicator
        restrict = rank_dofs.of(free).T.tocsr()
        self._numbers = np.flatnonzero(np.diff(restrict.indptr))
        if keys is not None:
            leading = restrict.indices[restrict.indptr[self._numbers]]
            self._numbers = self._numbers[np.argsort(keys[leading], kind="stable")]
        self._restrict = restrict[self._numbers]
        self._free = self._restrict.T.tocsr()
        self._overlap = self._communicator.overlap(self._numbers, self.size)
        if given and self._communicator.size > 1:
            warn("The given solver is for one process, and PETSc's is used instead.")
            given = None
        self._given = given
        self._routes = self._overlap.routes(keys is not None)
        self._cholesky = None if given else self._overlap.cholesky(keys is not None)

    def exact(self, matrix: Matrix, by_default: bool = False) -> Solve:
        """Try each route in turn, and keep the first that solves a test system well."""
        with self._explained():
            reduced, scale = self._scaled(matrix)
            if self._given and not by_default:
                if not isinstance(found := self._tried(self._given, reduced), str):
                    return self._on_all(found, scale)
                warn(f"The given solver failed ({found}), and the default one is used instead.")
                self._given = None
            while isinstance(found := self._tried(self._routes[0], reduced), str):
                if len(self._routes) == 1:
                    raise SingularSystem(found)
                logger.info("A linear solver failed (%s); falling back to the next.", found)
                del self._routes[0]
            return self._on_all(found, scale)

    def of_symmetric_part(self, matrix: Matrix) -> Solve | None:
        """Factorise the symmetric part, which takes half the memory.

        Return ``None`` if there is no Cholesky solver, or if it fails, as for an indefinite matrix.
        """
        if self._cholesky is None:
            return None
        with self._explained():
            upper, scale = self._scaled(matrix)
            upper = triu(upper + upper.T, format="csr") / 2
            found = self._tried(
                self._cholesky, upper, lambda u: upper @ u + u @ upper - upper.diagonal() * u
            )
        return None if isinstance(found, str) else self._on_all(found, scale)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except MemoryError as error:
            raise MemoryError(
                f"There is not enough memory to factorise a matrix of {self.size:,} "
                "unknowns. Use fewer cells, graded where they are needed, or a lower degree; or "
                "share the work among machines with comm=."
            ) from error

    def _scaled(self, matrix: Matrix) -> tuple[csr_matrix, Array]:
        """Return the matrix of the free unknowns, scaled to a unit diagonal, and the scale."""
        reduced = (self._restrict @ matrix.tocsr() @ self._free).tocsr()
        if reduced.nnz > MOST_INDICES:
            raise ValueError(
                f"The matrix has {reduced.nnz:,} entries, more than the solvers' 32-bit indices "
                "allow. Use fewer cells or a lower degree."
            )
        # Unknowns are values and derivatives, on cells of any size.
        diagonal = np.abs(self._overlap.accumulated(reduced.diagonal()))
        scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
        reduced.data *= np.repeat(scale, np.diff(reduced.indptr))
        reduced.data *= scale[reduced.indices]
        reduced.sort_indices()
        return reduced, scale

    def _tried(
        self, route: Factorise, matrix: csr_matrix, times: Callable[[Array], Array] | None = None
    ) -> Solve | str:
        """Factorise by one route and test it; return the solve, or what is wrong with it."""
        times = times or matrix.dot
        try:
            solve = route(matrix) if self.size else np.copy
            right = times(np.cos(self._numbers**2.0))
            miss, size = (
                self._communicator.total(np.sum(self._overlap.accumulated(part) ** 2)) ** 0.5
                for part in (times(solve(right.copy())) - right, right)
            )
        except WorkspaceTooSmall:
            raise
        except Exception as error:  # each library has its own
            fault = f"{type(error).__name__}: {error}"
            if _OUT_OF_MEMORY.search(fault):  # the next route would need more
                raise MemoryError(fault) from error
            return fault
        return solve if miss <= _TEST_TOLERANCE * size else f"relative residual {miss / size:.1e}"

    def _on_all(self, solve: Solve, scale: Array) -> Solve:
        """Extend a solve for the scaled free unknowns to one for all unknowns."""
        logger.debug("Factorised a matrix of size %d.", self.size)
        free, restrict = self._free, self._restrict
        return lambda right: free @ (scale * solve(scale * (restrict @ right)))
