"""The gain of the controls in a box: γ (L u - f), or its negative for an infimum."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..problems.coefficients import undefined
from ..problems.control_sets import evaluate_box
from ..problems.evaluated_box import EvaluatedBox, is_function
from .boxes import Gain
from .broadcasting import callbacks_broadcast, flat
from .family import OperatorFamily

#: The gain of a control whose coefficients are undefined. It is finite, as differences are taken.
_WORST = -1e100


class BoxGains:
    """This class evaluates a family for many controls of its box at each of many points."""

    def __init__(self, family: OperatorFamily) -> None:
        self._family = family
        self._broadcasts: bool | None = None

    def box_at(self, x: Array) -> EvaluatedBox:
        box = self._family.problem.controls
        if is_function(box.lower) or is_function(box.upper):
            return evaluate_box(box, x)
        return self._constant_box

    @cached_property
    def _constant_box(self) -> EvaluatedBox:
        return evaluate_box(self._family.problem.controls, np.empty((1, 0)))

    def _may_broadcast(self, x: Array) -> bool:
        """Tell whether the callbacks broadcast, which is tested once, at the first points."""
        if self._broadcasts is None:
            self._broadcasts = callbacks_broadcast(self._family.problem, x)
        return self._broadcasts

    def at(
        self, x: Array, jets: Array, source: Array | None, *, scaled: bool, avoids_undefined: bool
    ) -> Gain:
        """Return the gain as a function of the controls; it has the factor γ if it is ``scaled``.

        With ``avoids_undefined``, a control of an unbounded box loses to all others if it makes a
        coefficient NaN or infinite, as it does where a cost such as exp(-a) overflows far out.
        """
        family, may_broadcast = self._family, self._may_broadcast(x)
        skips = avoids_undefined and not self.box_at(x).is_finite
        broadcasts = may_broadcast and not skips

        def gain(points: Array | slice, control: Array) -> Array:
            at, own = x[:, None, points], jets[:, None, points]
            shape = control.shape[1], at.shape[-1]
            extra = None if source is None else source[None, points]
            if not broadcasts:
                at, control, own = (flat(a, shape) for a in (at, control, own))
                extra = None if extra is None else flat(extra, shape)
            if skips and (skipped := undefined(family.problem, at, control)).any():
                moderate = self.box_at(at).cut(1).controls(0.5 + 0 * control)
                control = np.where(skipped, moderate, control)
            coefficients, gamma, _ = family.scaled(family.coefficients(at, control), extra)
            values = (family.sign * gamma if scaled else family.sign) * coefficients.defect(own)
            if skips:
                values = np.where(skipped, _WORST, values)
            return np.broadcast_to(values, shape) if broadcasts else values.reshape(shape)

        return gain

    def factors(self, x: Array, fractions: Array) -> list[Array]:
        """Return the factors of a jet's entries and of -1 in the gain, each ``(s, n or 1)``.

        They are for the s controls at the ``fractions`` ``(m, s)``, at each of the n points.
        """
        family, broadcasts = self._family, self._may_broadcast(x)
        control = self.box_at(x).controls(fractions[..., None])
        at, shape = x[:, None], (fractions.shape[1], x.shape[1])
        if not broadcasts:
            at, control = flat(at, shape), flat(control, shape)
        coefficients = family.coefficients(at, control)
        factors: Iterable[Array] = (*coefficients.row, coefficients.f)
        if family.lam is not None or family.sign < 0:
            gamma = family.sign * family.scaled(coefficients, None)[1]
            factors = [gamma * factor for factor in factors]
        if not broadcasts:
            factors = (f.reshape(shape if f.size > 1 else (1, 1)) for f in factors)
        return [np.broadcast_to(f, (shape[0], f.shape[1])) for f in factors]
