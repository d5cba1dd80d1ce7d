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

#: A bound that the controls reach is widened by this factor.
_GROWTH = 16
#: Controls beyond this size count as infinite.
MOST_REACH = 1e15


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

    reaches: dict[str, Array] = field(default_factory=dict)
    #: Whether wider bounds have been seen to matter less and less.
    converges: bool = False

    @classmethod
    def of(cls, problem: Problem, x: Array) -> Cutoff:
        anchors = {name: evaluate_box(box, x).anchor for name, box in _boxes(problem, x).items()}
        return cls({n: np.abs(a).max(axis=1, keepdims=True, initial=1) for n, a in anchors.items()})

    @property
    def is_spent(self) -> bool:
        return all(reach.max() > MOST_REACH for reach in self.reaches.values())

    def bounded(self, problem: Problem) -> Problem:
        boxes = {n: cut_box(getattr(problem, n), reach) for n, reach in self.reaches.items()}
        return changed(problem, **boxes) if boxes else problem

    def shares(self, problem: Problem, x: Array, controls: dict[str, Array]) -> dict[str, Array]:
        """Return how much of each reach the controls ``(m, n)`` at the points ``x`` use."""
        found = {}
        for name, reach in self.reaches.items():
            box = evaluate_box(getattr(problem, name), x)
            is_infinite = np.isinf(box.upper - box.lower)
            found[name] = is_infinite * np.abs(controls[name] - box.anchor) / reach
        return found

    def widened(self, used: dict[str, Array] | None = None, times: int = 1) -> Cutoff:
        """Widen the axes whose ``used`` share ``(m,)`` is all of them, or else every axis."""
        reaches = {}
        for name, reach in self.reaches.items():
            is_tight = True if used is None else is_reached(used[name])[:, None]
            reaches[name] = reach * np.where(is_tight, _GROWTH**times, 1)
        return replace(self, reaches=reaches)

    def fitted(self, used: dict[str, Array]) -> Cutoff:
        """Narrow the axes that are far wider than needed, as they slow the search down."""
        reaches = {}
        for name, reach in self.reaches.items():
            factors = _GROWTH * used[name][:, None]
            reaches[name] = reach * np.where((factors > 1e-9) & (factors < 0.1), factors, 1)
        return replace(self, reaches=reaches)


def is_reached(shares: Array) -> Array:
    return shares > 0.99
