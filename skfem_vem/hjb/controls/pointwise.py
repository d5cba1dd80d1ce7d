"""What every operator F has in common."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array, format_point
from ..._warnings import Finding
from ..problems.coefficients import Coefficients
from ..problems.control_sets import ControlSet
from .cache import Cache

#: Points are taken this many at a time, so that work arrays stay small.
CHUNK = 2**14
#: The values of ``unbounded`` say whether a point lacks a best control only for the signs that u's
#: derivatives have there, or for any signs.
FOR_THIS_U, FOR_ANY_U = 1, 2


@dataclass(frozen=True, eq=False)
class Linearisation:
    """This class holds F and its derivative at some points, which are each array's last axis."""

    value: Array  #: γ (L u - f)
    row: Array  #: the factors of a jet's entries in γ L
    gamma: Array
    epsilon: Array  #: the margin of the Cordes condition for the chosen control
    controls: tuple[Array, ...]  #: one for each player
    unbounded: Array  #: zero, unless there is no best control and a moderate one stands in
    #: With an obstacle, these are F without it, and a mask of the points where stopping is better.
    without_obstacle: "Linearisation | None" = None
    stops: Array | None = None

    @classmethod
    def of(
        cls,
        coefficients: Coefficients,
        gamma: Array,
        epsilon: Array,
        jets: Array,
        control: Array,
        unbounded: Array | None = None,
    ) -> "Linearisation":
        """Evaluate the operator that has the ``coefficients`` of one player's ``control``."""
        row = np.empty_like(jets)
        for target, factor in zip(row, coefficients.row, strict=True):
            np.multiply(gamma, factor, out=target[None])
        value = (gamma * coefficients.defect(jets)).ravel()
        gamma, epsilon = (np.broadcast_to(np.ravel(a), value.shape) for a in (gamma, epsilon))
        unbounded = np.zeros(len(value), np.int8) if unbounded is None else unbounded
        return cls(value, row, gamma, epsilon, (control,), unbounded)

    @property
    def continuation(self) -> "Linearisation":
        return self.without_obstacle or self

    @classmethod
    def merged(cls, merge: Callable[..., Any], *parts: "Linearisation") -> "Linearisation":
        columns = zip(
            *((p.value, p.row, p.gamma, p.epsilon, p.unbounded, *p.controls) for p in parts),
            strict=True,
        )
        value, row, gamma, epsilon, unbounded, *controls = (merge(*arrays) for arrays in columns)
        return cls(value, row, gamma, epsilon, tuple(controls), unbounded)

    def sizes(self, jets: Array) -> Array:
        """Return the size of the terms in F, against which a difference in its value is judged."""
        return np.abs(self.row * jets).sum(axis=0) + np.abs(self.value)

    def sizes_with_load(self, jets: Array, points: Array) -> Array:
        """Return the size of the terms of L u and of f at some ``points``."""
        terms = self.row[:, points] * jets[:, points]
        return np.abs(terms).sum(axis=0) + np.abs(terms.sum(axis=0) - self.value[points])

    def at(self, change: Array) -> "Linearisation":
        """Return the operator with the same controls, for jets that differ by ``change``."""
        return replace(self, value=self.value + (self.row * change).sum(axis=0))

    def require_bounded(self, x: Array, least: int = FOR_THIS_U) -> None:
        if (self.unbounded >= least).any():
            raise ValueError(
                f"There is no best control at x = {format_point(x[:, self.unbounded.argmax()])}: "
                "L u - f is unbounded over the controls there, or the maximizer gives no finite "
                "one. Check the signs of f and extremum, or bound the controls."
            )

    def where(self, mask: Array, other: "Linearisation") -> "Linearisation":
        """Return ``other`` at the points of the mask, and this one elsewhere."""
        return self.merged(lambda mine, theirs: np.where(mask, theirs, mine), self, other)


class Pointwise:
    """A pointwise operator F acts on the jet at each point by itself."""

    sets: tuple[ControlSet | None, ...]  #: each player's controls

    @property
    def is_finite(self) -> bool:
        """Tell whether each player chooses from a finite list."""
        return all(isinstance(options, tuple) for options in self.sets)

    @property
    def is_linear(self) -> bool:
        return all(isinstance(options, tuple) and len(options) == 1 for options in self.sets)

    def __call__(self, x: Array, jets: Array, source: Array | None = None) -> Linearisation:
        """Evaluate F at points ``(d, n)``; ``source`` ``(n,)`` is added to f."""
        return in_chunks(lambda _, *part: self._best(*part), x, jets, source)

    def on_block(
        self, cache: Cache, number: int, x: Array, jets: Array, source: Array | None = None
    ) -> Linearisation:
        """Evaluate F at points that will come again under the same ``number``."""
        return self(x, jets, source)

    def _best(self, x: Array, jets: Array, source: Array | None) -> Linearisation:
        raise NotImplementedError

    def check(self, x: Array, jets: Array) -> list[Finding]:
        """Return what is suspect about the controls at these points of a solution."""
        return []


def chunks(count: int, size: int = CHUNK) -> list[slice]:
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def restricted(
    some: Array | slice, x: Array, jets: Array, source: Array | None
) -> tuple[Array, Array, Array | None]:
    """Return the arguments of an operator at some of their points."""
    return x[:, some], jets[:, some], None if source is None else source[some]


def in_chunks(
    best: Callable[[int, Array, Array, Array | None], Linearisation],
    x: Array,
    jets: Array,
    source: Array | None,
) -> Linearisation:
    """Join the results of ``best``, which gets the number of each chunk and its arguments."""
    parts = [
        best(i, *restricted(some, x, jets, source)) for i, some in enumerate(chunks(x.shape[1]))
    ]
    if len(parts) == 1:
        return parts[0]
    return Linearisation.merged(lambda *arrays: np.concatenate(arrays, axis=-1), *parts)
