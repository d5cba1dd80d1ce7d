"""The linear operators γ (L u - f), one for each control, of which F is the extremum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array
from ...element.metric import Metric
from ..problems.coefficients import Coefficients, scaling
from ..problems.hjb import HJBProblem, sign_of
from .pointwise import Linearisation


@dataclass(frozen=True, eq=False)
class OperatorFamily:
    """A family evaluates γ (L u - f) for given controls, and chooses none of them."""

    problem: HJBProblem
    lam: float | None  #: the λ of the Cordes condition, or ``None`` for γ = 1
    reaction: float  #: what a time step adds to c
    metric: Metric
    extents: Array  #: the domain's length along each axis

    @cached_property
    def sign(self) -> int:
        return sign_of(self.problem)

    def coefficients(self, x: Array, control: Any, pointwise: bool = True) -> Coefficients:
        """Return the problem's own coefficients. With the factor γ, A must be definite."""
        return Coefficients.of(self.problem, x, control, pointwise, self.lam is not None)

    def scaled(
        self, coefficients: Coefficients, source: Array | None
    ) -> tuple[Coefficients, Array, Array]:
        """Return the coefficients with the reaction and the source added, and their γ and ε."""
        coefficients = coefficients.shifted(self.reaction, source)
        if self.lam is None:
            return coefficients, np.ones(1), np.ones(1)
        gamma, epsilon = scaling(coefficients.invariants(self.metric), self.lam)
        if coefficients.c.size and coefficients.c.min() < 0 and gamma.min() <= 0:
            raise ValueError(
                f"c is {coefficients.c.min():g} somewhere, so far below zero that λ = {self.lam:g} "
                "would reverse the sign of the equation. Use lam=0."
            )
        return coefficients, gamma, epsilon

    def linearised(
        self,
        x: Array,
        jets: Array,
        source: Array | None,
        control: Array,
        unbounded: Array | None = None,
    ) -> Linearisation:
        """Return γ (L u - f) and its derivative for one control at each point."""
        scaled = self.scaled(self.coefficients(x, control), source)
        return Linearisation.of(*scaled, jets, control, unbounded)
