"""The linear systems of successive Newton steps, solved with as few factorisations as possible."""

import logging
import re
from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import MOST_INDICES, Array
from .._warnings import warn
from .communicator import Communicator
from .direct import Factorise, Solve
from .gmres import gmres

logger = logging.getLogger(__name__)

#: About the number of back-solves that cost as much as a factorisation.
_MOST_ITERATIONS = 40
#: Up to this size an accurate solve costs less than another Newton step.
_SMALL = 5000
#: As Python, SuperLU, PARDISO and PETSc say it. SuperLU's count of bytes may turn negative.
_OUT_OF_MEMORY = re.compile(
    r"(?i)memory|malloc|gstrf was called with invalid|Pardiso.*code -[29]\b|error code 55\b"
)
#: Up to this size a factorisation costs only about so many iterations.
_MODERATE, _CHEAP = 30_000, 16


class Matrix(Protocol):
    """A sparse matrix, or something that becomes one only if it has to be factorised."""

    def __matmul__(self, u: Array) -> Array: ...

    def tocsr(self) -> csr_matrix: ...


class SingularSystem(Exception):
    """No factorisation gave a solution that meets the equations."""


class LinearSolver:
    """Solves ``freeᵀ J d = freeᵀ r`` for a d in the range of ``free``.

    A factorisation is kept, and preconditions GMRES for later matrices while that pays. Errors
    are measured in the norm of the matrix ``gram``. It and J are sums over the ranks.
    ``keys`` sorts the unknowns into a good order of elimination.
    """

    def __init__(
        self,
        free: csr_matrix,
        gram: csr_matrix,
        factorise: Factorise | None = None,
        keys: Array | None = None,
        communicator: Communicator | None = None,
    ) -> None:
        self.gram, self.communicator, self._keys, self._given = (
            gram,
            communicator or Communicator(),
            keys,
            factorise,
        )
        self._restrict = free.T.tocsr()
        if keys is not None:
            leading = self._restrict.indices[self._restrict.indptr[:-1]]
            self._restrict = self._restrict[np.argsort(keys[leading], kind="stable")]
        self.free = self._restrict.T.tocsr()
        self._routes = ([factorise] if factorise else []) + self.communicator.routes(
            keys is not None
        )
        self._diagonal = np.abs(self.communicator.sum(gram.diagonal()))
        self._solve: Solve | None = None
        #: Of each solve since the last factorisation, in iterations.
        self._costs: list[int] = []
        #: Whether so many solves are to come that a new factorisation is sure to be used.
        self.expects_many = False

    def riesz_map(self) -> "LinearSolver":
        """A solver with the Gram matrix factorised."""
        other = LinearSolver(self.free, self.gram, keys=self._keys, communicator=self.communicator)
        other.factorise(self.gram)
        return other

    def _weighted(self, u: Array) -> Array:
        return self.communicator.sum(self.gram @ u)

    def norm(self, u: Array) -> float:
        return float(np.sqrt(abs(u @ self._weighted(u))))

    def rounding(self, u: Array) -> float:
        """The norm of a change in the last digit of every entry of ``u``."""
        return float(np.finfo(float).eps * np.sqrt(self._diagonal @ u**2))

    @property
    def ready(self) -> bool:
        return self._solve is not None

    def estimate(self, residual: Array) -> Array:
        """The solution for the matrix that was factorised last."""
        assert self._solve is not None
        return self.free @ self._solve(self._restrict @ residual)

    def solve(
        self,
        jacobian: Matrix,
        residual: Array,
        reduction: float,
        estimate: Array | None,
        ample: float = 0.0,
    ) -> Array:
        """The solution, to within about ``reduction`` times its norm, or ``ample`` times."""
        if estimate is not None and not self._is_worn:
            step, iterations, reached = gmres(
                lambda d: self.estimate(self.communicator.sum(jacobian @ d)),
                estimate,
                self._weighted,
                max(reduction if self.free.shape[1] > _SMALL else min(reduction, 1e-4), ample),
                _MOST_ITERATIONS,
            )
            logger.debug("GMRES took %d iterations.", iterations)
            self._costs.append(iterations)
            if reached:
                return step
        self.factorise(jacobian)
        return self.estimate(residual)

    @property
    def _is_worn(self) -> bool:
        """Whether the solves have come to cost more than their mean, the factorisation included."""
        is_cheap = self.expects_many and self.free.shape[1] <= _MODERATE
        return is_cheap and self._costs[-1] > np.mean(self._costs) + 1

    def factorise(self, matrix: Matrix) -> None:
        """Try each route in turn, and keep the first that solves a test system well."""
        self._solve, self._costs = None, [_CHEAP]
        try:
            self._factorise(matrix)
        except MemoryError as error:
            raise MemoryError(
                f"There is not enough memory to factorise a matrix of {self.free.shape[1]:,} "
                "unknowns. Use fewer cells, graded where they are needed, or a lower degree; or "
                "share the work among machines with comm=."
            ) from error

    def _factorise(self, matrix: Matrix) -> None:
        reduced = (self._restrict @ matrix.tocsr() @ self.free).tocsr()
        if reduced.nnz > MOST_INDICES:
            raise ValueError(
                f"The matrix has {reduced.nnz:,} entries, more than the solvers' 32-bit indices "
                "allow. Use fewer cells or a lower degree."
            )
        # Unknowns are values and derivatives, on cells of any size.
        diagonal = np.abs(self.communicator.sum(reduced.diagonal()))
        scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
        reduced.data *= np.repeat(scale, np.diff(reduced.indptr)) * scale[reduced.indices]
        reduced.sort_indices()
        while True:
            try:
                solve = self._routes[0](reduced) if len(scale) else np.copy
                fault = self._fault(reduced, solve)
            except Exception as error:  # each library has its own
                fault = f"{type(error).__name__}: {error}"
                if _OUT_OF_MEMORY.search(fault):  # the next route would need more
                    raise MemoryError(fault) from error
            if fault is None:
                break
            if len(self._routes) == 1:
                raise SingularSystem(fault)
            logger.info("A linear solver failed (%s); falling back to the next.", fault)
            if self._routes.pop(0) is self._given:
                warn(f"The given solver failed ({fault}), and the default one is used instead.")
        logger.debug("Factorised a matrix of size %d.", len(scale))
        self._solve = lambda right: scale * solve(scale * right)

    def _fault(self, matrix: csr_matrix, solve: Solve) -> str | None:
        right = self.communicator.sum(matrix @ np.cos(np.arange(matrix.shape[0]) ** 2.0))
        miss = np.linalg.norm(self.communicator.sum(matrix @ solve(right.copy())) - right)
        if miss <= 1e-8 * np.linalg.norm(right):
            return None
        return f"relative residual {miss / np.linalg.norm(right):.1e}"
