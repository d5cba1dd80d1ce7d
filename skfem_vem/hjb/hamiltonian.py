"""The pointwise operator F[u] = sup γ (L u - f), and the control that attains it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, format_point
from .._callbacks import read_only
from .coefficients import Coefficients, scaling
from .controls import ControlBox, as_array
from .search import maximise

#: Points are taken this many at a time, so that work arrays stay small.
CHUNK = 2**14
#: A later control must be better by more than rounding, so that ties always fall the same way.
_TIE = 1e-14


@dataclass(frozen=True, eq=False)
class Linearisation:
    """F at some points, and its derivative there."""

    value: Array  #: γ (L u - f)
    row: Array  #: ``(6, npoints)``, the factors of a jet's entries in γ L
    epsilon: Array  #: of the Cordes condition, for the chosen control
    control: Array  #: with the points' axis last


class Hamiltonian:
    """Evaluates a problem's F for a given λ. ``reaction`` is added to c."""

    def __init__(self, problem: Any, lam: float, reaction: float = 0.0) -> None:
        self.problem, self.lam, self.reaction = problem, lam, reaction
        self._sign = 1 if problem.extremum == "sup" else -1
        self._broadcasts: bool | None = None

    def __call__(self, x: Array, jets: Array, source: Array | None = None) -> Linearisation:
        """At points ``(2, n)``; ``source`` ``(n,)`` is added to f."""
        parts = [
            self._best(x[:, some], jets[:, some], None if source is None else source[some])
            for some in chunks(x.shape[1])
        ]
        if len(parts) == 1:
            return parts[0]
        return Linearisation(
            *(np.concatenate([getattr(p, f) for p in parts], -1) for f in vars(parts[0]))
        )

    def _best(self, x: Array, jets: Array, source: Array | None) -> Linearisation:
        problem = self.problem
        if problem.maximizer is not None:
            control = self._closed_form(x, jets)
        elif isinstance(problem.controls, ControlBox):
            control = self._in_box(x, jets, source)
        else:
            return self._among_items(x, jets, source)
        coefficients, gamma, epsilon = self._scaled(x, control, True, source)
        row = np.empty_like(jets)
        for target, factor in zip(row, coefficients.row, strict=True):
            np.multiply(gamma, factor, out=target)
        value = gamma * coefficients.defect(jets)
        return Linearisation(value, row, np.broadcast_to(epsilon, value.shape), control)

    def _scaled(
        self, x: Array, control: Any, pointwise: bool, source: Array | None
    ) -> tuple[Coefficients, Array, Array]:
        coefficients = Coefficients.of(self.problem, x, control, pointwise)
        coefficients = coefficients.shifted(self.reaction, source)
        gamma, epsilon = scaling(coefficients.invariants, self.lam)
        if coefficients.c.min() < 0 and gamma.min() <= 0:
            point = np.broadcast_to(gamma, gamma.shape[:-1] + x.shape[-1:]).argmin() % x.shape[-1]
            raise ValueError(
                f"c is so far below zero at x = {format_point(x.reshape(2, -1, x.shape[-1])[:, 0, point])} "
                f"that λ = {self.lam:g} would reverse the equation's sign. Use lam=0."
            )
        return coefficients, gamma, epsilon

    def _closed_form(self, x: Array, jets: Array) -> Array:
        jets = read_only(jets)
        given = self.problem.maximizer(read_only(x), jets[0], jets[1:3], jets[[[3, 4], [4, 5]]])
        control = np.array(
            np.broadcast_arrays(*given) if isinstance(given, list | tuple) else given
        )
        box = self.problem.controls
        lead = box.lower.shape if isinstance(box, ControlBox) else control.shape[:-1]
        if lead == (1,) and control.ndim == 1:
            control = control[None]
        if control.shape != lead + x.shape[1:]:
            raise ValueError(
                f"The maximizer must give one control for each point, an array of shape "
                f"{lead + x.shape[1:]}, but gave {control.shape}."
            )
        return control

    @cached_property
    def _items(self) -> Array:
        return as_array(self.problem.controls)

    def _among_items(self, x: Array, jets: Array, source: Array | None) -> Linearisation:
        count = x.shape[1]
        value, epsilon, row = np.empty(count), np.empty(count), np.empty_like(jets)
        chosen, to_beat = np.zeros(count, dtype=int), np.full(count, -np.inf)
        slack = _TIE * np.abs(jets[3:]).sum(axis=0)
        for number, item in enumerate(self.problem.controls):
            coefficients, gamma, margin = self._scaled(x, item, False, source)
            candidate = gamma * coefficients.defect(jets)
            better = self._sign * candidate > to_beat
            if better.any():
                pairs = [(value, candidate), (epsilon, margin), (chosen, number)]
                pairs += [(to_beat, self._sign * candidate + slack)]
                pairs += zip(row, (gamma * factor for factor in coefficients.row), strict=True)
                for target, new in pairs:
                    np.copyto(target, new, where=better)
        return Linearisation(value, row, epsilon, self._items[..., chosen])

    def _in_box(self, x: Array, jets: Array, source: Array | None) -> Array:
        box = self.problem.controls
        if self._broadcasts is None:
            self._broadcasts = self._callbacks_broadcast(x)
        controls = np.empty((len(box.lower), x.shape[1]))
        for some in chunks(x.shape[1], 2**19 // box.samples.prod() + 1):

            def objective(points: Array | slice, fractions: Array, some: slice = some) -> Array:
                at, control = x[:, some][:, None, points], box._at(fractions)
                if not self._broadcasts:
                    at, control = _spread(at, control)
                extra = None if source is None else source[some][points]
                coefficients, gamma, _ = self._scaled(at, control, True, extra)
                values = self._sign * gamma * coefficients.defect(jets[:, some][:, points])
                return np.broadcast_to(values, (fractions.shape[1], at.shape[-1]))

            controls[:, some] = box._at(maximise(objective, box))
        return controls

    def _callbacks_broadcast(self, x: Array) -> bool:
        """Whether the callbacks take ``x`` and ``a`` of different shapes, and so compute what
        depends on one of the two only once."""
        box = self.problem.controls
        at = x[:, None, np.linspace(0, x.shape[1] - 1, 5).astype(int)]
        fractions = np.linspace(0.1, 0.9, 15 * len(box.lower)).reshape(-1, 3, 5)
        for control in (box._at(fractions[..., :1]), box._at(fractions)):
            expected = vars(Coefficients.of(self.problem, *_spread(at, control), True)).values()
            try:
                found = vars(Coefficients.of(self.problem, at, control, True)).values()
                if not all(map(np.allclose, found, expected, [1e-12] * 6, [0] * 6)):
                    return False
            except (ValueError, IndexError):
                return False
        return True


def chunks(count: int, size: int = CHUNK) -> list[slice]:
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def _spread(x: Array, control: Array) -> tuple[Array, Array]:
    points = np.broadcast_shapes(x.shape[1:], control.shape[1:])
    return np.broadcast_to(x, (2, *points)), np.broadcast_to(control, (len(control), *points))
