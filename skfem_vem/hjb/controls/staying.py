"""The best control among those that do not cross some walls."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..problems.coefficients import Coefficients
from ..problems.control_sets import ControlBox, as_array, evaluate_box
from ..problems.hjb import HJBProblem, sign_of
from ..problems.jets import gradient_of
from .balance import Balance, balanced, units_for_wall
from .pointwise import Pointwise

#: A speed across a wall below this share of the whole is the error of the search.
_NO_SPEED = 1e-9


class StayingControls:
    """This class chooses the controls at points ``x`` on walls.

    ``leaving`` has for each side the jets on which L gives the speed across it. They are zero at
    the points that are not on that side.
    """

    def __init__(
        self, problem: HJBProblem, operator: Pointwise, x: Array, jets: Array, leaving: Array
    ) -> None:
        self.problem, self.operator, self.sign = problem, operator, sign_of(problem)
        self.x, self.jets, self.leaving = x, jets, leaving
        self.free = operator(x, jets)
        self.points = np.arange(x.shape[1])
        drift = np.linalg.norm(gradient_of(self.free.row), axis=0)
        #: For each side, the size against which a speed across it is judged.
        self.speeds = np.abs(self.free.row * leaving).sum(axis=1) + drift

    def best(self) -> Array:
        controls, jets = self.problem.controls, self.jets
        if isinstance(controls, tuple) and self.problem.maximizer is None:
            gains = [self._gains(item, pointwise=False) for item in controls]
            return as_array(controls)[..., np.argmax(gains, axis=0)]
        best = start = self.free.controls[0]
        for side in np.flatnonzero(self.leaving.any(axis=(1, 2))).tolist():
            balance, steps = self._balance(side, jets)
            outward, inward = (
                self.operator(self.x, jets - multipliers * steps).controls[0]
                for multipliers in balance.multipliers
            )
            earlier, best = best, self._better(best, inward)
            if isinstance(controls, ControlBox):
                # A control that enters linearly jumps across the one that has no speed.
                between = outward + balance.shares * (inward - outward)
                box = evaluate_box(controls, self.x)
                best = self._better(best, between)
                best = self._better(best, (between + earlier - start).clip(box.lower, box.upper))
            # In a corner, the next side's search starts from this one's result.
            start, jets = inward, jets - balance.multipliers[1] * steps
        return best

    def _better(self, control: Array, other: Array) -> Array:
        return np.where(self._gains(other) >= self._gains(control), other, control)

    def _gains(self, control: object, pointwise: bool = True) -> Array:
        """Return L u - f, or its negative for a minimiser. It is -∞ where the control leaves."""
        coefficients = Coefficients.of(self.problem, self.x, control, pointwise)
        row = np.array([np.broadcast_to(factor, self.points.shape) for factor in coefficients.row])
        stays = ((row * self.leaving).sum(axis=1) <= 2 * _NO_SPEED * self.speeds).all(axis=0)
        return np.where(stays, self.sign * coefficients.defect(self.jets), -np.inf)

    def _balance(self, side: int, jets: Array) -> tuple[Balance, Array]:
        """Return the Lagrange multipliers for one side, and what each unit takes off the jets."""
        sizes, speeds = self.free.sizes_with_load(self.jets, self.points), self.speeds[side]
        leaving = self.leaving[side]
        units = self.sign * units_for_wall(sizes, speeds, leaving, jets)

        def trial(points: Array, multipliers: Array, near: Array | None) -> Array:
            change = multipliers * units[points] * leaving[:, points]
            best = self.operator(self.x[:, points], jets[:, points] - change).at(change)
            excess = (best.row * leaving[:, points]).sum(axis=0) - _NO_SPEED * speeds[points]
            return np.array([excess, best.value, sizes[points]])

        return balanced(trial, units, np.full(len(units), -np.inf)), units * leaving
