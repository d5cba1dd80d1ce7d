"""Kolmogorov's forward equation for the chain, whose matrix is the transpose of the generator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from ..._arrays import Array
from ..monotone.generator import Generator
from ..monotone.result import Snapshot
from ..monotone.system import PolicySystem
from ..problems.statement import SAME_DATE


@dataclass(frozen=True, eq=False)
class GridLaw:
    """This is the law on one grid. Each array is ``(regimes, N)``."""

    masses: Array
    visits: Array  #: the mean of the masses on the way
    #: The share of the masses that is at a free side across which the process would go on.
    at_cut: Array


class ForwardStep(PolicySystem):
    """This is an implicit Euler step. Its inverse is not negative, and it conserves mass.

    The discount c does not end the process, but the absorption of a wall does.
    """

    def __init__(self, snapshot: Snapshot, generator: Generator, length: float) -> None:
        absorption = np.maximum(generator.discount - snapshot.policy.actions.c, 0)
        generator = replace(generator, discount=absorption)
        super().__init__(snapshot.chain, snapshot.policy, 1 / length, None, generator)

    @cached_property
    def _is_direct(self) -> bool:
        return self.chain.grid.dimension < 3 or super()._is_direct  # It is used many times.

    def __call__(self, masses: Array) -> Array:
        if not (total := masses.sum()):
            return masses
        occupation = self.occupation(masses)
        later = occupation * self.goes_on * self.inverse_step
        ended = occupation @ np.where(self.goes_on, self.discount, 1)
        # Only the rounding and the iteration make the sum differ.
        return later * total / (later.sum() + ended)

    @cached_property
    def is_cut(self) -> Array:
        """Tell at which states the process would cross a free side, if it could."""
        found = []
        for chain, system in self.regimes():
            grid, walls = chain.grid, chain.walls
            places, actions = np.arange(len(grid.boundary)), system.policy.actions[grid.boundary]
            drift, noise = walls.outward(places, actions)
            leaves = np.maximum(drift, noise) > chain.players[0].leaving.tolerance(places, actions)
            found.append(
                np.isin(np.arange(grid.size), grid.boundary[(leaves & walls.is_free).any(0)])
            )
        return np.concatenate(found)


def law_after(
    snapshots: Sequence[Snapshot], masses: Array, duration: float, steps: float
) -> GridLaw:
    """Return the law a time after it was ``masses``, by at least so many steps.

    The process goes through the snapshots from the last to the first. It meets an event when it
    leaves that date.
    """
    shape, masses = masses.shape, masses.ravel()
    visits, at_cut = np.zeros((2, len(masses)))
    left, generator, chain = duration, None, None
    for snapshot in reversed(snapshots):
        if left <= SAME_DATE * duration:
            break
        if snapshot.events:
            for move in snapshot.jumps.moves:
                move.require_chances()
            weights = snapshot.jumps.weights
            # Weights beyond a certain move scale the value, and not the mass.
            masses = weights.T @ (masses / np.maximum(weights @ np.ones(len(masses)), 1))
        generator = snapshot.chain.generator(
            snapshot.policy, generator if snapshot.chain is chain else None
        )
        chain, length = snapshot.chain, min(snapshot.duration, left)
        count = ceil(steps * length / duration - SAME_DATE) or 1
        step = ForwardStep(snapshot, generator, length / count)
        for _ in range(count):
            masses = step(masses)
            visits += masses * length / count / duration
            if (now := masses * step.is_cut).sum() > at_cut.sum():
                at_cut = now
        left -= length
    return GridLaw(masses.reshape(shape), visits.reshape(shape), at_cut.reshape(shape))
