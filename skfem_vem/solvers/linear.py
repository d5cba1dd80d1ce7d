"""The linear systems of successive Newton steps, solved with as few factorisations as possible."""

import copy
import logging

import numpy as np

from .._arrays import Array
from .communicator import Communicator
from .direct import Solve
from .factorisation import Factoriser, Matrix

logger = logging.getLogger(__name__)

#: GMRES gives up after so many iterations, which cost about as much as a factorisation.
_MOST_ITERATIONS = 40
#: Up to this number of unknowns, an accurate solve costs less than another Newton step.
_SMALL = 5000
#: The factor by which GMRES reduces the error in an accurate solve.
_ACCURATE = 1e-4
#: Up to this number of unknowns, a factorisation is cheap.
_MODERATE = 30_000
#: About the number of GMRES iterations that cost as much as a cheap factorisation.
_CHEAP = 16
#: From this size on, memory counts for more than the iterations that a poorer factorisation needs.
_HUGE = 400_000


class LinearSolver:
    """A factorisation is kept, and preconditions GMRES for later matrices while that pays.

    Errors are measured in the norm of the matrix ``gram``; if that ``is_mass``, GMRES makes do with
    its diagonal. Matrices that ``are_coercive`` are not far from their symmetric parts. On several
    ranks, each passes its own part of a matrix or a residual.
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
        self._is_mass = is_mass
        self._uses_symmetric_part = are_coercive and factoriser.size >= _HUGE
        self._diagonal = np.abs(gram.diagonal())
        # An unknown outside this rank's cells adds nothing to a norm, but must keep its value.
        least = 1e-100 * self._diagonal.max(initial=1e-100)
        self._roots = np.sqrt(np.maximum(self._diagonal, least))
        self._solve: Solve | None = None
        #: The costs, in GMRES iterations, of the last factorisation and of each solve since.
        self._costs: list[int] = []
        #: Whether so many solves are to come that a new factorisation is sure to be used.
        self.expects_many = False

    def riesz_map(self) -> "LinearSolver":
        """Return a copy of this solver with the Gram matrix factorised."""
        other = copy.copy(self)
        other._solve = self._factoriser.exact(self._gram, by_default=True)
        return other

    def norm(self, u: Array) -> float:
        return abs(self._communicator.total(u @ (self._gram @ u))) ** 0.5

    def rounding(self, u: Array) -> float:
        """Return the norm of a change in the last digit of every entry of ``u``."""
        return float(np.finfo(float).eps * self._communicator.total(self._diagonal @ u**2) ** 0.5)

    def is_finite(self, vector: Array) -> bool:
        return all(self._communicator.gathered(bool(np.isfinite(vector).all())))

    @property
    def ready(self) -> bool:
        return self._solve is not None

    def estimate(self, residual: Array) -> Array:
        """Solve with the matrix that was factorised last."""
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
        """Return the Newton step, to within about ``reduction`` times its norm.

        ``estimate`` is what :meth:`estimate` gives for the residual, if there is a factorisation.
        Small systems are solved more accurately than asked, but never beyond ``ample`` times the
        norm.
        """
        if self._uses_symmetric_part and not self.ready:
            self._solve = self._factoriser.of_symmetric_part(jacobian)
            estimate = self.estimate(residual) if self.ready else None
            reduction = _ACCURATE
        if estimate is not None and not self._is_stale:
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
    def _is_stale(self) -> bool:
        """Tell whether the last solve cost more than the mean, the factorisation included.

        This counts only where a new factorisation is cheap and sure to be used.
        """
        is_cheap = self.expects_many and self._factoriser.size <= _MODERATE
        return is_cheap and self._costs[-1] > np.mean(self._costs) + 1

    def factorise(self, matrix: Matrix) -> None:
        self._solve = None  # frees the last factorisation before the next is made
        self._costs = [_CHEAP]
        self._solve = self._factoriser.exact(matrix)
