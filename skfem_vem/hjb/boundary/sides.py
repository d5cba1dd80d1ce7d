"""Which condition holds on each edge of a mesh's boundary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array, format_point
from ..._callbacks import Callback, evaluate
from ..._warnings import Finding
from ...assembly.boundary import Boundary, Pieces
from ...mesh.core.matching import Matches, checked_shift, matches_of
from ..problems.accuracy import AccuracyWarning
from ..problems.conditions import Condition, Dirichlet, Periodic, Where
from ..problems.hjb import Problem, obstacle_at, sign_of
from .naming import conditions_of, label, named_twice, nothing_named, passes, unknown_name

_MIDDLE = np.array([0.5])
#: A test ``where`` is sampled at these fractions of each edge, to see if it changes inside one.
_ALONG = np.linspace(0.02, 0.98, 25)
#: The user is warned if more than this share of a condition's length is misplaced.
_MOST_MISPLACED = 0.005


class Sides:
    """This class assigns one of a problem's conditions to each edge of the boundary.

    ``whole`` is all of the boundary, and ``names`` are the mesh's named facets.
    """

    def __init__(
        self, problem: Problem, whole: Boundary, names: Mapping[str, Array] | None
    ) -> None:
        self.whole, self._problem, self._names = whole, problem, names or {}
        self.conditions = given = conditions_of(problem)
        self.matches: list[Matches] = []
        #: For each edge, the number of its condition.
        self.choice = np.full(len(whole.facets), -1)
        for number, condition in enumerate(given):
            if (named := self._named_by(condition)) is not None:
                self._claim(number, named)
        (rest,) = (n for n, item in enumerate(given) if getattr(item, "where", 0) is None)
        self.choice[self.choice < 0] = rest

    def _claim(self, number: int, named: Array) -> None:
        if (twice := np.flatnonzero(named & (self.choice >= 0))).size:
            raise named_twice(self.conditions, self.choice[twice[0]], number, self._place(twice[0]))
        if not named.any():
            where = getattr(self.conditions[number], "where", None)
            within = callable(where) and passes(where, self.whole.points(_ALONG)).any()
            raise nothing_named(self.conditions, number, bool(within))
        self.choice[named] = number

    def _named_by(self, condition: Condition) -> Array | None:
        whole, where = self.whole, getattr(condition, "where", None)
        if isinstance(condition, Periodic):
            matches = matches_of(whole.geometry, checked_shift(condition.shift))
            self.matches.append(matches)
            return np.isin(whole.corners, [matches.short, matches.long])
        if where is None:
            return None
        if not callable(where):
            named = [
                self._with_name(name) for name in ([where] if isinstance(where, str) else where)
            ]
            return reduce(np.logical_or, named, np.zeros(len(whole.facets), dtype=bool))
        ends = whole.geometry.p[:, whole.ends]
        # The midpoint of a chord fails a test for being on its arc.
        return passes(where, ends.mean(axis=1)) | (
            self._is_curved & passes(where, ends).all(axis=0)
        )

    def _with_name(self, name: str) -> Array:
        if name not in self._names:
            raise unknown_name("mesh", name, self._names)
        if not np.isin(facets := np.asarray(self._names[name]), self.whole.facets).all():
            raise ValueError(f"The name {name!r} includes facets inside the mesh.")
        return np.isin(self.whole.facets, facets)

    @cached_property
    def _is_curved(self) -> Array:
        return self.whole.height(_MIDDLE)[:, 0] != 0

    def _place(self, edge: int) -> str:
        return format_point(self.whole.points(_MIDDLE)[:, edge, 0])

    def edges_of(self, *kinds: type[Condition]) -> Array:
        numbers = [n for n, condition in enumerate(self.conditions) if isinstance(condition, kinds)]
        return np.flatnonzero(np.isin(self.choice, numbers))

    def part(self, *kinds: type[Condition]) -> Boundary:
        return self.whole.part(self.edges_of(*kinds))

    @cached_property
    def exits(self) -> Boundary:
        """Return the part of the boundary on which u = g.

        Beside an obstacle, the process would rather stop than pay a worse g.
        """
        edges, obstacle = self.edges_of(Dirichlet), self._problem.obstacle
        prices = [getattr(condition, "g", None) for condition in self.conditions]
        prices = [0 if g is None else g for g in prices]
        if obstacle is not None:
            prices = [_BetterOf(g, obstacle, sign_of(self._problem)) for g in prices]
        used = np.unique(self.choice[edges])
        if len(used) > 1:
            return self.whole.part(edges, Pieces(prices, self.choice[edges]))
        return self.whole.part(edges, prices[used[0]] if used.size else 0)

    @cached_property
    def junctions(self) -> Array:
        """Return the vertices at which two conditions meet. None ends at a periodic side."""
        edges = np.setdiff1d(np.arange(len(self.choice)), self.edges_of(Periodic))
        pairs = np.unique(
            [self.whole.ends[:, edges].ravel(), np.tile(self.choice[edges], 2)], axis=1
        )
        return np.flatnonzero(np.bincount(pairs[0]) > 1)

    def check(self) -> Iterator[Finding]:
        """Find a condition that begins or ends inside an edge."""
        whole = self.whole
        for number, condition in enumerate(self.conditions):
            if callable(where := getattr(condition, "where", None)):
                holds, named = passes(where, whole.points(_ALONG)), self.choice == number
                wrong = (holds != named[:, None]).mean(axis=1) * whole.lengths
                wrong *= ~self._is_curved | (holds[:, 0] != holds[:, -1])
                if (share := wrong.sum() / whole.lengths[named].sum()) > _MOST_MISPLACED:
                    yield Finding(
                        "misplaced condition",
                        f"{label(self.conditions, number)} begins or ends inside the edge at "
                        f"{self._place(wrong.argmax())}. It holds on whole edges, which misplaces "
                        f"{share:.1%} of its length. Put a vertex there, or grade the mesh toward "
                        "it.",
                        AccuracyWarning,
                        is_of_resolution=True,
                    )

    def on_any_mesh(self) -> list[Condition]:
        """Return the same conditions in a form that suits any mesh of this domain."""
        count = 5  # points on each edge
        points = self.whole.points(np.linspace(0.1, 0.9, count)) / self.whole.units[..., None]
        tree = KDTree(points.reshape(2, -1).T)

        def test(number: int) -> Where:
            def is_named(x: Array) -> Array:
                nearest_edges = tree.query((x / self.whole.units).T)[1] // count
                return self.choice[nearest_edges] == number

            return is_named

        return [
            item if getattr(item, "where", None) is None else replace(item, where=test(number))  # type: ignore[type-var]
            for number, item in enumerate(self.conditions)
        ]


@dataclass(frozen=True)
class _BetterOf:
    g: Callback
    obstacle: Callback
    sign: int

    def __call__(self, x: Array) -> Array:
        g, obstacle = evaluate(self.g, "g", (), x), obstacle_at(self.obstacle, self.sign, x)
        return np.where(self.sign * (obstacle - g) > 0, obstacle, g)
