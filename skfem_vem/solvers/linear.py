"""The linear systems of successive Newton steps, solved with as few factorisations as possible."""

import copy
import logging

import numpy as np

from .._arrays import Array
from .communicator import Communicator
from .direct import Solve
from .factorisation import Factoriser, Matrix

logger = logging.getLogger(__name__)

#: About the number of back-solves that cost as much as a factorisation.
_MOST_ITERATIONS = 40
#: Up to this size an accurate solve costs less than another Newton step.
_SMALL, _ACCURATE = 5000, 1e-4
#: Up to this size a factorisation costs only about so many iterations.
_MODERATE, _CHEAP = 30_000, 16
#: From this size on, memory counts for more than the iterations that a poorer factorisation needs.
_HUGE = 400_000


class LinearSolver:
    """A factorisation is kept, and preconditions GMRES for later matrices while that pays.

    Errors are measured in the norm of the matrix ``gram``; if that ``is_mass``, GMRES makes do
    with its diagonal. Matrices that ``are_coercive`` are not far from their symmetric parts.
    On several ranks, matrices and residuals are parts.
    """

    def __init__(
        self,
        factoriser: Factoriser,
        gram: Matrix,
        communicator: Communicator,
        is_mass: bool = False,
        are_coercive: bool = False,
    ) -> None:
        self._factoriser, self._gram, self._communicator = factoriser, gram, communicator
        self._is_mass, self._halves = is_mass, are_coercive and factoriser.size >= _HUGE
        self._diagonal = np.abs(gram.diagonal())
        # An unknown outside this rank's cells adds nothing to a norm, but must keep its value.
        least = 1e-100 * self._diagonal.max(initial=1e-100)
        self._roots = np.sqrt(np.maximum(self._diagonal, least))
        self._solve: Solve | None = None
        #: Of each solve since the last factorisation, in iterations.
        self._costs: list[int] = []
        #: Whether so many solves are to come that a new factorisation is sure to be used.
        self.expects_many = False

    def riesz_map(self) -> "LinearSolver":
        """A solver with the Gram matrix factorised."""
        other = copy.copy(self)
        other._solve = self._factoriser.exact(self._gram, by_default=True)
        return other

    def norm(self, u: Array) -> float:
        return abs(self._communicator.total(u @ (self._gram @ u))) ** 0.5

    def rounding(self, u: Array) -> float:
        """The norm of a change in the last digit of every entry of ``u``."""
        return float(np.finfo(float).eps * self._communicator.total(self._diagonal @ u**2) ** 0.5)

    def is_finite(self, vector: Array) -> bool:
        return all(self._communicator.gathered(bool(np.isfinite(vector).all())))

    @property
    def ready(self) -> bool:
        return self._solve is not None

    def estimate(self, residual: Array) -> Array:
        """The solution for the matrix that was factorised last."""
        assert self._solve is not None
        return self._solve(residual)

    def solve(
        self,
        jacobian: Matrix,
        residual: Array,
        reduction: float,
        estimate: Array | None,
        ample: float = 0.0,
    ) -> Array:
        """The solution, to within about ``reduction`` times its norm, or ``ample`` times."""
        if self._halves and not self.ready:
            self._solve = self._factoriser.of_symmetric_part(jacobian)
            estimate, reduction = self.estimate(residual) if self.ready else None, _ACCURATE
        if estimate is not None and not self._is_worn:
            if self._factoriser.size <= _SMALL:
                reduction = min(reduction, _ACCURATE)
            if (step := self._iterated(jacobian, estimate, max(reduction, ample))) is not None:
                return step
        self.factorise(jacobian)
        return self.estimate(residual)

    def _iterated(self, jacobian: Matrix, estimate: Array, reduction: float) -> Array | None:
        roots = self._roots
        found, iterations, reached = self._communicator.gmres(
            lambda d: roots * self.estimate(jacobian @ (d / roots)),
            roots * estimate,
            reduction,
            _MOST_ITERATIONS,
            None if self._is_mass else lambda d: self._gram @ (d / roots) / roots,
        )
        logger.debug("GMRES took %d iterations.", iterations)
        self._costs.append(iterations)
        return found / roots if reached else None

    @property
    def _is_worn(self) -> bool:
        """Whether the solves have come to cost more than their mean, the factorisation included."""
        is_cheap = self.expects_many and self._factoriser.size <= _MODERATE
        return is_cheap and self._costs[-1] > np.mean(self._costs) + 1

    def factorise(self, matrix: Matrix) -> None:
        self._solve, self._costs = None, [_CHEAP]  # which frees the last one first
        self._solve = self._factoriser.exact(matrix)
