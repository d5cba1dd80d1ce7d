"""The law on finer and finer grids, until its moments can be extrapolated."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, format_point
from ..._warnings import Finding
from ..grids.extrapolation import GRIDS, MOST_GRIDS, Extrapolation
from ..grids.grid import Grid
from ..grids.norms import largest
from ..monotone.result import GridResult
from ..problems.accuracy import AccuracyWarning
from ..problems.statement import Statement
from .forward import GridLaw, law_after
from .long_run import LongRun
from .policies import Policies, Start

#: The moments are refined to this share of the tolerance, as other functions may need more.
_AIM = 0.3
#: By dimension, the states up to which a grid is cheap, so that refinement goes on in any case.
_CHEAP = {1: 1000, 2: 3000, 3: 0}
#: For each level, the law takes so many time steps, and the policy this many times its coarsest.
_STEPS, _POLICY_STEPS = 16, 1
#: The policies of all time steps are kept, with at most so many states together.
_MOST_KEPT = 6e6
#: A law without noise has no width, so it counts as this share of the way that it has come, or
#: in the long run as this share of the domain.
_OF_WAY, _OF_DOMAIN = 0.3, 0.01
#: Errors are relative to the mass that is left, but to no less than this.
LEAST_MASS = 0.01


@dataclass(frozen=True, eq=False)
class Laws:
    """These are the masses ``(regimes, N)`` on the last grids of a series."""

    levels: list[int]
    grids: list[Grid]
    masses: list[Array]
    weights: dict[int, float]  #: of the :class:`Extrapolation`

    def limit(self, values: Array) -> Array:
        """Extrapolate something that is linear in the masses from its ``values`` on the grids."""
        corrections = (
            weight * (values[-1] - values[back]) for back, weight in self.weights.items()
        )
        return values[-1] + sum(corrections)


class LawRun:
    """This finds the law ``duration`` after the start, or for None in the long run."""

    def __init__(
        self, statement: Statement, start: Start, duration: float | None, tolerance: float
    ) -> None:
        if statement.times is not None:
            assert duration is not None
            end = statement.time_after(duration)
            further = () if end in statement.times else (end,)
            statement = replace(statement, further_times=further)
        self._policies = Policies(statement, start)
        self._start, self._duration, self._tolerance = start, duration, tolerance
        self.findings: list[Finding] = []

    def laws(self) -> Laws:
        policies = self._policies
        policies.place(self._whereabouts)
        levels, grids, masses = list[int](), list[Grid](), list[Array]()
        for level in self._levels():
            result = policies.solved(level, 0 if policies.steps is None else _POLICY_STEPS * level)
            law, grid = self._law(result, level), result.grid
            levels, grids = [*levels, level][-MOST_GRIDS:], [*grids, grid][-MOST_GRIDS:]
            masses = [*masses, law.masses][-MOST_GRIDS:]
            if len(levels) < GRIDS:
                continue
            found = Extrapolation.of(levels, self._moments(grids, masses), largest)
            if found.error <= _AIM * self._tolerance and law.masses.size > _CHEAP[grid.dimension]:
                break
        self.findings += self._checks(result, law, found.error)
        return Laws(levels, grids, masses, found.weights)

    def _levels(self) -> list[int]:
        policies = self._policies
        levels = policies.budget.levels(policies.placement)
        if policies.steps is None:
            return levels
        cells = policies.placement.cells
        kept = [np.prod(cells * level + 1) * len(policies.steps) * level for level in levels]
        return levels[: max(bisect_right(kept, _MOST_KEPT / policies.statement.regimes), GRIDS)]

    def _starting_masses(self, result: GridResult) -> Array:
        return self._start.masses(result.grid, result.u.shape[1])

    def _law(self, result: GridResult, level: int) -> GridLaw:
        masses = self._starting_masses(result)
        if self._duration is None:
            return LongRun(result.snapshots[0]).law(masses)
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

    def _checks(self, result: GridResult, law: GridLaw, error: float) -> Iterator[Finding]:
        if self._duration is None:
            long_run = LongRun(result.snapshots[0])
            if self._start.point is None:
                long_run.require_single(self._starting_masses(result))
            long_run.require_survivors(law)
        if (share := law.at_cut.sum()) > self._tolerance:
            place = format_point(result.grid.x[:, law.at_cut.sum(axis=0).argmax()])
            message = (
                f"{share:.0%} of the mass is held at a Free side, near {place}, across which the "
                "process would go on. Enlarge the domain, or give that side a condition."
            )
            if self._duration is None and share > 0.5:
                raise ValueError(f"There is no law in the long run within this domain: {message}")
            yield Finding("Free side", message, AccuracyWarning)
        if error > self._tolerance:
            message = (
                f"The law is not resolved on {result.grid.size} nodes: its mass, mean or variance "
                f"may be off by {error:.0%} of its own scale."
            )
            yield Finding("law", message, AccuracyWarning)
