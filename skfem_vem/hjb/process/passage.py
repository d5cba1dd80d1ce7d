"""What the boundary makes of one step of some paths.

A path may touch a side between the ends of a step, and to overlook that would bias it by the square
root of the step. So the extremes of its Brownian bridge toward the likeliest exit and the likeliest
wall are drawn too. The two straight legs through one that touches are then followed exactly.
"""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from ..._arrays import Array
from ..._callbacks import evaluate
from ..boundary.neumann import neumann_data
from ..problems.conditions import Condition, Dirichlet, Free, Neumann, Periodic, StateConstraint
from .faces import Faces

#: A bridge is taken to stay within so many standard deviations of its step from its ends.
_REACH = 2.5
#: In a corner, a leg is turned so many times at most. It then stays where it is.
_MOST_TURNS = 8


class Passage:
    """A passage takes the points ``x`` by their ``steps``, whose noise has this ``covariance``."""

    _faces: Faces

    def __init__(self, x: Array, steps: Array, covariance: Array) -> None:
        self._starts, self._steps, self._covariance, count = x, steps, covariance, x.shape[1]
        self.x = x + steps  #: where each path is afterward
        self.fractions = np.ones(count)  #: of the step's time that has passed until then
        self.has_touched = np.zeros(count, dtype=bool)
        self.has_exited = np.zeros(count, dtype=bool)
        self.payments = np.zeros(count)  #: by Dirichlet and Neumann sides
        self.hazards = np.zeros(count)  #: the absorption times the push
        self.outflow = np.zeros_like(x)  #: how far it would have gone beyond free sides
        self._is_done = np.zeros(count, dtype=bool)
        reach = _REACH * np.sqrt(np.einsum("iin->in", covariance))
        self._corners = np.minimum(x, self.x) - reach, np.maximum(x, self.x) + reach

    def meet(self, faces: Faces, is_concerned: Array, rng: np.random.Generator) -> None:
        """Let the faces act on some of the paths."""
        self._faces, paths = faces, np.flatnonzero(is_concerned)
        places, near = faces.meeting(*(corner.take(paths, axis=1) for corner in self._corners))
        if not places.size:
            return
        touching, shares, extremes = self._extremes(paths[places], near, rng)
        paths, steps = paths[np.flatnonzero(np.bincount(places))], self._steps.copy()
        self.x[:, paths], begun = self._starts[:, paths], np.zeros(len(is_concerned))
        self._follow(touching, extremes, begun[touching], shares)
        begun[touching], steps[:, touching] = shares, steps[:, touching] - extremes
        rest = paths[~self._is_done[paths]]
        self._follow(rest, steps[:, rest], begun[rest], np.ones(len(rest)))
        self.x[:, paths] = faces.inside(self.x[:, paths])

    def _is_one_of(self, numbers: Array, *kinds: type[Condition]) -> Array:
        return np.array([isinstance(item, kinds) for item in self._faces.conditions])[numbers]

    def _extremes(
        self, paths: Array, some: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Return the paths whose bridges touch a side, when in the step, and the ways there.

        Each of the ``paths`` comes with ``some`` face that is near it.
        """
        faces, x, steps, covariance = self._faces, self._starts, self._steps, self._covariance
        normals = faces.normals[:, some]
        spreads = np.einsum("ijn,jn->in", covariance[..., paths], normals)
        variances = (spreads * normals).sum(axis=0)
        gaps, rises = faces.gaps(some, x[:, paths]), (normals * steps[:, paths]).sum(axis=0)
        is_ahead = (gaps >= -faces.slack(some)) & (variances > 0)
        gaps, variances = np.maximum(gaps, 0), np.where(is_ahead, variances, 1)
        # If it touches, then most likely at this share of the step, and at this point.
        shares = gaps / (gaps + np.abs(gaps - rises) + 1e-300)
        points = (
            x[:, paths] + shares * steps[:, paths] + (gaps - shares * rises) * spreads / variances
        )
        pairs = np.flatnonzero(is_ahead & faces.cover(some, points))
        numbers = np.zeros(len(paths), dtype=int)
        numbers[pairs] = faces.numbers(some[pairs], points[:, pairs])
        is_exit, is_wall = (self._is_one_of(numbers, kind) for kind in (Dirichlet, Neumann))
        pairs = pairs[(is_exit | is_wall)[pairs]]
        exponents = gaps * (gaps - rises) / variances
        pairs = pairs[_least_for_each((2 * paths + is_exit)[pairs], exponents[pairs])]
        paths, gaps, rises, variances = (a[pairs] for a in (paths, gaps, rises, variances))
        highest = (rises + np.sqrt(rises**2 + 2 * variances * rng.exponential(size=len(pairs)))) / 2
        shares = highest / (2 * highest - rises + 1e-300)
        ways = shares * steps[:, paths] + (highest - shares * rises) * spreads[:, pairs] / variances
        touches = np.flatnonzero(highest > gaps)
        touches = touches[_least_for_each(paths[touches], 1.0 * is_wall[pairs[touches]])]
        return paths[touches], shares[touches], ways[:, touches]

    def _follow(self, paths: Array, legs: Array, begin: Array, end: Array) -> None:
        """Move some paths along straight ``legs``, between two fractions of the step's time."""
        for _ in range(_MOST_TURNS):
            if not paths.size:
                return
            hits, faces, shares = self._first_hits(self.x[:, paths], legs)
            covered = np.ones(len(paths))
            covered[hits] = shares
            self.x[:, paths] += covered * legs
            if not hits.size:
                return
            paths, legs, end = paths[hits], (1 - shares) * legs[:, hits], end[hits]
            begin = begin[hits] + shares * (end - begin[hits])
            legs = self._turned(paths, faces, legs, has_come=shares > 0)
            is_done = self._is_done[paths]
            self.fractions[paths[is_done]] = begin[is_done]
            paths, legs, begin, end = (a[..., ~is_done] for a in (paths, legs, begin, end))

    def _first_hits(self, x: Array, legs: Array) -> tuple[Array, Array, Array]:
        """Return the legs that cross a face, the first such face, and their shares up to it."""
        faces = self._faces
        some, near = faces.meeting(np.minimum(x, x + legs), np.maximum(x, x + legs))
        gaps, slack = faces.gaps(near, x[:, some]), faces.slack(near)
        rises = (faces.normals[:, near] * legs[:, some]).sum(axis=0)
        crosses = (gaps >= -slack) & (rises > np.maximum(gaps + slack / 2, 0))
        shares = np.where(crosses & (gaps > slack), gaps, 0) / np.where(crosses, rises, 1)
        pairs = np.flatnonzero(crosses & faces.cover(near, x[:, some] + shares * legs[:, some]))
        pairs = pairs[_least_for_each(some[pairs], shares[pairs])]
        return some[pairs], near[pairs], shares[pairs]

    def _turned(self, paths: Array, faces: Array, legs: Array, has_come: Array) -> Array:
        """Apply the conditions to paths on some faces, and return what is left of their legs."""
        normals, units = self._faces.normals[:, faces], self._faces.grid.extents[:, None]
        self.x[:, paths] += self._faces.gaps(faces, self.x[:, paths]) * normals
        x, numbers = self.x[:, paths], self._faces.numbers(faces, self.x[:, paths])
        overshoots = (normals * legs).sum(axis=0)
        # This is the normal in the units of the domain, so that the user's units do not matter.
        pushes = overshoots * units**2 * normals / ((units * normals) ** 2).sum(axis=0)
        self.has_touched[paths] |= ~self._is_one_of(numbers, Periodic)
        for number in np.unique(numbers):
            condition, some = self._faces.conditions[number], numbers == number
            own = paths[some]
            if isinstance(condition, Dirichlet):
                g = evaluate(0 if condition.g is None else condition.g, "g", (), x[:, some])
                self.payments[own] += np.exp(-self.hazards[own]) * g
                self.has_exited[own] = self._is_done[own] = True
            elif isinstance(condition, Neumann):
                data = neumann_data(condition, x[:, some], normals[:, some])
                data = data * overshoots[some] / (data[1:-1] * normals[:, some]).sum(axis=0)
                hazards, pushes[:, some], flux = data[0], data[1:-1], data[-1]
                self.payments[own] += np.exp(-self.hazards[own]) * exprel(-hazards) * flux
                self.hazards[own] += hazards
            elif isinstance(condition, Periodic):
                self.x[:, own] += self._faces.shifts(faces[some])
                pushes[:, some] = 0
            elif isinstance(condition, Free):
                self.outflow[:, own] += pushes[:, some]
            else:  # The step ends on arrival, since the feedback changes there.
                assert isinstance(condition, StateConstraint)
                self._is_done[own] = has_come[some]
        return legs - pushes


def _least_for_each(labels: Array, values: Array) -> Array:
    """Return for each label the index of its least value."""
    size = labels.max(initial=-1) + 1
    least, found = np.full(size, np.inf), np.full(size, -1)
    np.minimum.at(least, labels, values)
    wins = np.flatnonzero(values == least[labels])
    found[labels[wins]] = wins
    return found[found >= 0]
