"""The law on finer and finer grids, until its moments can be extrapolated."""

from __future__ import annotations

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, format_point
from ..._warnings import Finding
from ..grids.extrapolation import GRIDS, MOST_GRIDS, Extrapolation
from ..grids.grid import Grid
from ..grids.norms import largest
from ..monotone.result import GridResult
from ..monotone.time_steps import TO_COME
from ..problems.accuracy import AccuracyWarning
from ..problems.conditions import Periodic
from ..problems.statement import Statement
from .forward import GridLaw, law_after
from .long_run import LongRun
from .policies import LEAST_MASS, Hint, Policies, Start

#: By dimension, the share of the tolerance for the moments, as other functions may need more.
_AIM = {1: 0.1, 2: 0.7, 3: 1}
#: A larger weight in an extrapolation is that of a low order, which a few grids may feign.
_SLOW = 1.5
#: By dimension, the nodes up to which a grid costs no more than a coarser one.
_CHEAP = {1: 250, 2: 0, 3: 0}
#: For each level, the law takes so many time steps.
_STEPS = 16
#: The policies of all time steps are kept, with at most so many states together.
_MOST_KEPT = 6e6
#: A law without noise has no width, so it counts as this share of the way that it has come, or
#: in the long run as this share of the domain.
_OF_WAY, _OF_DOMAIN = 0.3, 0.01


@dataclass(frozen=True, eq=False)
class Laws:
    """These are the masses ``(regimes, N)`` on the last grids of a series."""

    levels: list[int]
    grids: list[Grid]
    masses: list[Array]
    weights: dict[int, float]  #: of the :class:`Extrapolation`
    error: float  #: of the mass, the mean and the variance, in the law's own units

    def limit(self, values: Array) -> float:
        """Extrapolate something that is linear in the masses from its ``values`` on the grids."""
        return _extrapolated(self.weights, values)

    def limit_and_error(self, values: Array) -> tuple[float, float]:
        """Return that limit and its error.

        The weights of the moments keep expectations linear. They are used unless this integral
        converges at another order, as the mass on a side does, and then it gets weights of its own.
        """
        own = Extrapolation.of(self.levels, list(values), largest)
        common_limit, common_error = _with_error(self.weights, values)
        own_limit, own_error = _with_error(own.weights, values)
        own_error = own.error if sum(own.weights.values()) > _SLOW else min(own_error, own.error)
        gap = abs(common_limit - own_limit)
        if own_error < common_error / TO_COME or gap > own.error:
            return own_limit, own_error
        return common_limit, min(common_error, own.error + gap)


def _with_error(weights: dict[int, float], values: Array) -> tuple[float, float]:
    """Return the extrapolated value, and its error by how much the last grid has changed it."""
    limit = _extrapolated(weights, values)
    return limit, TO_COME * abs(limit - _extrapolated(weights, values[:-1]))


def _extrapolated(weights: dict[int, float], values: Array) -> float:
    return float(values[-1] + sum(w * (values[-1] - values[back]) for back, w in weights.items()))


def _with_even_seams(result: GridResult, masses: Array) -> Array:
    """Give the nodes on periodic sides the density that is beside them, and keep the mass.

    Two nodes stand for each point there, and the drift favours one of them.
    """
    grid, masses = result.grid, masses.copy()
    for chain, own in zip(result.last.system.chain.regimes, masses, strict=True):
        nodes = grid.boundary[chain.walls.has(Periodic).any(axis=0)]
        inner, total = grid.nearest_inner[nodes], own.sum()
        if own[inner].any():
            own[nodes] = own[inner] * grid.volumes[nodes] / grid.volumes[inner]
            own *= total / own.sum()
    return masses


class LawRun:
    """This finds the law ``duration`` after the start, or for None in the long run."""

    def __init__(
        self,
        statement: Statement,
        hint: Hint,
        start: Start,
        duration: float | None,
        tolerance: float,
    ) -> None:
        self._policies = Policies(statement.with_date_after(duration), start, hint)
        self._start, self._duration, self._tolerance = start, duration, tolerance
        self.findings: list[Finding] = []
        self._long_runs: deque[LongRun] = deque(maxlen=3)  #: of the last grids, factorised

    def laws(self) -> Laws:
        policies = self._policies
        policies.place(self._whereabouts)
        levels, grids, masses = list[int](), list[Grid](), list[Array]()
        for level in self._levels():
            result = policies.solved(level, 0 if policies.steps is None else level)
            law, grid = self._law(result, level), result.grid
            levels, grids = [*levels, level][-MOST_GRIDS:], [*grids, grid][-MOST_GRIDS:]
            masses = [*masses, _with_even_seams(result, law.masses)][-MOST_GRIDS:]
            if len(levels) < GRIDS:
                continue
            found = Extrapolation.of(levels, self._moments(grids, masses), largest)
            if found.error <= _AIM[grid.dimension] * self._tolerance:
                break
        self.findings += self._checks(result, law, levels[-1] / levels[-3])
        return Laws(levels, grids, masses, found.weights, found.error)

    def _levels(self) -> list[int]:
        policies = self._policies
        levels, cells = policies.budget.levels(policies.placement), policies.placement.cells
        if len(levels) > MOST_GRIDS and levels[-1] != 2 * levels[-3]:
            levels.pop()  # The weights of an extrapolation then serve the grids before, too.
        sizes = np.prod(np.outer(levels, cells) + 1, axis=1)
        first = min(bisect_right(sizes, _CHEAP[len(cells)]), len(levels) - GRIDS)
        levels, sizes = levels[first:], sizes[first:]
        if policies.steps is None:
            return levels
        kept = sizes * levels * len(policies.steps)
        return levels[
            : max(bisect_right(kept, _MOST_KEPT / policies.statement.regime_count), GRIDS)
        ]

    def _starting_masses(self, result: GridResult) -> Array:
        return self._start.masses(result.grid, result.u.shape[1])

    def _law(self, result: GridResult, level: int) -> GridLaw:
        masses = self._starting_masses(result)
        if self._duration is None:
            self._long_runs.append(LongRun(result.snapshots[0]))
            return self._long_runs[-1].law(masses)
        return law_after(result.snapshots, masses, self._duration, _STEPS * level)

    def _whereabouts(self, result: GridResult) -> Array:
        law = self._law(result, level=2)
        return law.masses / (law.masses.sum() + 1e-300) + law.visits / (law.visits.sum() + 1e-300)

    def _moments(self, grids: list[Grid], masses: list[Array]) -> list[Array]:
        """Return for each grid and regime the moments up to the second, in units of the law's."""
        grid, last = grids[-1], masses[-1].sum(axis=0)
        total = last.sum() + 1e-300
        centre = (grid.x @ last / total)[:, None]
        widths = np.sqrt((grid.x - centre) ** 2 @ last / total)[:, None]
        if self._duration is None:
            least = _OF_DOMAIN * grid.extents[:, None]
        else:
            way = np.abs((centre - self._start.point) / grid.extents[:, None]).max()
            least = (_OF_WAY * way + 1e-9) * grid.extents[:, None]
        found = []
        for some, own in zip(grids, masses, strict=True):
            x = (some.x - centre) / np.maximum(widths, least)
            powers = np.vstack([np.ones(some.size), x, x**2])
            found.append(own @ powers.T / max(total, LEAST_MASS))
        return found

    def _checks(self, result: GridResult, law: GridLaw, ratio: float) -> Iterator[Finding]:
        """Check the last law. The cells of the third last grid are ``ratio`` times as wide."""
        if (share := law.at_cut.sum()) > self._tolerance:
            place = format_point(result.grid.x[:, law.at_cut.sum(axis=0).argmax()])
            message = (
                f"{share:.0%} of the mass is held at a Free side, near {place}, across which the "
                "process would go on. Enlarge the domain, or give that side a condition."
            )
            if self._duration is None and share > law.masses.sum() / 2:
                raise ValueError(f"There is no law in the long run within this domain: {message}")
            yield Finding("Free side", message, AccuracyWarning)
        if self._duration is None:
            coarser, _, long_run = self._long_runs
            long_run.require_survivors(law)
            long_run.require_settled(law)
            if self._start.point is None:
                long_run.require_single(self._starting_masses(result))
            long_run.require_own_mixing(law, coarser, ratio, self._start)
