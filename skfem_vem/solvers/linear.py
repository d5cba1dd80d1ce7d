"""The linear systems of successive Newton steps, solved with as few factorisations as possible."""

import copy
import logging
import re
from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import MOST_INDICES, Array
from .._warnings import warn
from .direct import Factorise, Solve
from .gmres import Outcome
from .holding import Holding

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
    are measured in the norm of the matrix ``gram``; if that ``is_mass``, GMRES makes do with its
    diagonal. ``keys`` sorts the unknowns into a good order of elimination.

    All but ``free`` is for the unknowns of the ``holding``, and ``gram``, J and r are parts.
    """

    def __init__(
        self,
        free: csr_matrix,
        gram: csr_matrix,
        factorise: Factorise | None = None,
        keys: Array | None = None,
        holding: Holding | None = None,
        is_mass: bool = False,
    ) -> None:
        holding = holding or Holding(free.shape[0])
        self.gram, self.communicator, self._is_mass = gram, holding.communicator, is_mass
        self.size: int = free.shape[1]
        self._restrict = holding.of(free).T.tocsr()
        self._numbers = np.flatnonzero(np.diff(self._restrict.indptr))
        if keys is not None:
            leading = self._restrict.indices[self._restrict.indptr[self._numbers]]
            self._numbers = self._numbers[np.argsort(keys[leading], kind="stable")]
        self._restrict = self._restrict[self._numbers]
        self._free = self._restrict.T.tocsr()
        self._overlap = self.communicator.overlap(self._numbers, self.size)
        self._given, self._routes = factorise, self._overlap.routes(keys is not None)
        if factorise and self.communicator.size > 1:
            warn("The given solver is for one process, and PETSc's is used instead.")
        elif factorise:
            self._routes.insert(0, factorise)
        self._diagonal = np.abs(gram.diagonal())
        # An unknown outside this rank's cells adds nothing to a norm, but must keep its value.
        self._roots = np.sqrt(
            np.maximum(self._diagonal, 1e-100 * self._diagonal.max(initial=1e-100))
        )
        self._solve: Solve | None = None
        #: Of each solve since the last factorisation, in iterations.
        self._costs: list[int] = []
        #: Whether so many solves are to come that a new factorisation is sure to be used.
        self.expects_many = False

    def riesz_map(self) -> "LinearSolver":
        """A solver with the Gram matrix factorised."""
        other = copy.copy(self)
        other._routes = [route for route in self._routes if route is not self._given]
        other.factorise(self.gram)
        return other

    def norm(self, u: Array) -> float:
        return abs(self.communicator.total(u @ (self.gram @ u))) ** 0.5

    def rounding(self, u: Array) -> float:
        """The norm of a change in the last digit of every entry of ``u``."""
        return float(np.finfo(float).eps * self.communicator.total(self._diagonal @ u**2) ** 0.5)

    def is_finite(self, vector: Array) -> bool:
        return all(self.communicator.gathered(bool(np.isfinite(vector).all())))

    @property
    def ready(self) -> bool:
        return self._solve is not None

    def estimate(self, residual: Array) -> Array:
        """The solution for the matrix that was factorised last."""
        assert self._solve is not None
        return self._free @ self._solve(self._restrict @ residual)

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
            reduction = max(reduction if self.size > _SMALL else min(reduction, 1e-4), ample)
            step, iterations, reached = self._iterated(jacobian, estimate, reduction)
            logger.debug("GMRES took %d iterations.", iterations)
            self._costs.append(iterations)
            if reached:
                return step
        self.factorise(jacobian)
        return self.estimate(residual)

    def _iterated(self, jacobian: Matrix, estimate: Array, reduction: float) -> Outcome:
        roots = self._roots
        found, iterations, reached = self.communicator.gmres(
            lambda d: roots * self.estimate(jacobian @ (d / roots)),
            roots * estimate,
            reduction,
            _MOST_ITERATIONS,
            None if self._is_mass else lambda d: self.gram @ (d / roots) / roots,
        )
        return found / roots, iterations, reached

    @property
    def _is_worn(self) -> bool:
        """Whether the solves have come to cost more than their mean, the factorisation included."""
        is_cheap = self.expects_many and self.size <= _MODERATE
        return is_cheap and self._costs[-1] > np.mean(self._costs) + 1

    def factorise(self, matrix: Matrix) -> None:
        """Try each route in turn, and keep the first that solves a test system well."""
        self._solve, self._costs = None, [_CHEAP]
        try:
            self._factorise(matrix)
        except MemoryError as error:
            raise MemoryError(
                f"There is not enough memory to factorise a matrix of {self.size:,} "
                "unknowns. Use fewer cells, graded where they are needed, or a lower degree; or "
                "share the work among machines with comm=."
            ) from error

    def _factorise(self, matrix: Matrix) -> None:
        reduced = (self._restrict @ matrix.tocsr() @ self._free).tocsr()
        if reduced.nnz > MOST_INDICES:
            raise ValueError(
                f"The matrix has {reduced.nnz:,} entries, more than the solvers' 32-bit indices "
                "allow. Use fewer cells or a lower degree."
            )
        # Unknowns are values and derivatives, on cells of any size.
        diagonal = np.abs(self._overlap.alike(reduced.diagonal()))
        scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
        reduced.data *= np.repeat(scale, np.diff(reduced.indptr)) * scale[reduced.indices]
        reduced.sort_indices()
        while True:
            try:
                solve = self._routes[0](reduced) if self.size else np.copy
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
        logger.debug("Factorised a matrix of size %d.", self.size)
        self._solve = lambda right: scale * solve(scale * right)

    def _fault(self, matrix: csr_matrix, solve: Solve) -> str | None:
        right = matrix @ np.cos(self._numbers**2.0)
        miss, size = (
            self.communicator.total(np.sum(self._overlap.alike(part) ** 2)) ** 0.5
            for part in (matrix @ solve(right.copy()) - right, right)
        )
        return None if miss <= 1e-8 * size else f"relative residual {miss / size:.1e}"
