"""Bounds for unbounded controls, which grow until they no longer matter.

A control that enters linearly is at its bound wherever it acts. As the bound grows, the process
moves ever faster there, and the limit is singular control.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._arrays import Array
from ..problems.control_sets import ControlBox, cut_box, evaluate_box
from ..problems.hjb import Problem, changed
from ..problems.regimes import AnyProblem, regimes_of

#: A bound that the controls reach is widened by this factor.
_GROWTH = 16
#: Controls beyond this size count as infinite.
MOST_REACH = 1e15

#: A box of controls is known by its regime and the name of its argument.
Key = tuple[int, str]


def _boxes(problem: Problem, x: Array) -> dict[str, ControlBox]:
    """Return the boxes that must be cut, by the names of their arguments."""
    if getattr(problem, "maximizer", None) is not None:
        return {}
    sets = {name: getattr(problem, name, None) for name in ("controls", "opposing")}
    return {
        name: box
        for name, box in sets.items()
        if isinstance(box, ControlBox) and not evaluate_box(box, x).is_finite
    }


@dataclass(frozen=True, eq=False)
class Cutoff:
    """A cutoff gives finite bounds to each unbounded box of controls.

    ``reaches`` has for each such box how far it is followed along each axis, ``(m, 1)``.
    """

    reaches: dict[Key, Array] = field(default_factory=dict)
    #: Whether wider bounds have been seen to matter less and less.
    converges: bool = False

    @classmethod
    def of(cls, problem: AnyProblem, x: Array) -> Cutoff:
        anchors = {
            (regime, name): evaluate_box(box, x).anchor
            for regime, member in enumerate(regimes_of(problem))
            for name, box in _boxes(member, x).items()
        }
        return cls({n: np.abs(a).max(axis=1, keepdims=True, initial=1) for n, a in anchors.items()})

    @property
    def is_spent(self) -> bool:
        return all(reach.max() > MOST_REACH for reach in self.reaches.values())

    def in_regime(self, regime: int) -> Cutoff:
        """Return the cutoff for the problem of one regime by itself."""
        reaches = {(0, name): reach for (i, name), reach in self.reaches.items() if i == regime}
        return replace(self, reaches=reaches)

    def bounded(self, problem: Problem) -> Problem:
        """Return a problem without regimes, or that of the first regime, with finite boxes."""
        reaches = self.in_regime(0).reaches.items()
        boxes = {name: cut_box(getattr(problem, name), reach) for (_, name), reach in reaches}
        return changed(problem, **boxes) if boxes else problem

    def shares(self, problem: AnyProblem, x: Array, controls: dict[Key, Array]) -> dict[Key, Array]:
        """Return how much of each reach the controls ``(m, n)`` at the points ``x`` use."""
        found = {}
        for key, reach in self.reaches.items():
            regime, name = key
            box = evaluate_box(getattr(regimes_of(problem)[regime], name), x)
            is_infinite = np.isinf(box.upper - box.lower)
            found[key] = is_infinite * np.abs(controls[key] - box.anchor) / reach
        return found

    def widened(self, used: dict[Key, Array] | None = None, times: int = 1) -> Cutoff:
        """Widen the axes whose ``used`` share ``(m,)`` is all of them, or else every axis."""
        reaches = {}
        for name, reach in self.reaches.items():
            is_tight = True if used is None else is_reached(used[name])[:, None]
            reaches[name] = reach * np.where(is_tight, _GROWTH**times, 1)
        return replace(self, reaches=reaches)

    def fitted(self, used: dict[Key, Array]) -> Cutoff:
        """Narrow the axes that are far wider than needed, as they slow the search down."""
        reaches = {}
        for name, reach in self.reaches.items():
            factors = _GROWTH * used[name][:, None]
            reaches[name] = reach * np.where((factors > 1e-9) & (factors < 0.1), factors, 1)
        return replace(self, reaches=reaches)


def is_reached(shares: Array) -> Array:
    return shares > 0.99
