"""Many paths of the stochastic differential equation, which take their steps together.

A step is Euler and Maruyama's. Once its end is known, it is corrected to the trapezoidal rule for
the drift, the discount and the reward, and the next step makes that up. Time is divided into equal
intervals, which a path crosses in one step or in several, by its own clock. Its regime switches for
half an interval at either end of each.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import exprel

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ..grids.grid import Stencil
from ..monotone.actions import Actions
from ..problems.jets import gradient_of, hessian_of
from ..problems.moves import Move
from .dynamics import Dynamics
from .passage import Passage
from .step_limits import OVERSHOOT, StepLimits

#: A correction of the drift beyond this share of the reach of a step is that of a jump.
_MOST_CORRECTION = 0.1


class Ensemble:
    """This is the state of n paths, which start at a point ``(d, 1)``."""

    def __init__(
        self, point: Array, regime: int, count: int, limits: StepLimits, rng: np.random.Generator
    ) -> None:
        self.limits, self._rng = limits, rng
        self.time, self.steps = 0.0, 0  #: how far they have all come, and by how many steps
        self.x, self.regimes = np.repeat(point, count, axis=1), np.full(count, regime)
        self.discounts, self.totals = np.ones(count), np.zeros(count)
        self.has_ended = np.zeros(count, dtype=bool)
        self.clocks = np.zeros(count)  #: that of a path which has ended shows its lifetime
        #: If it is an array, it gets the part of the totals that u foresees and whose mean is zero.
        self.martingale: Array | None = None
        #: How far each path is beyond a free side. It has the coefficients of ``x``, on that side.
        self._beyond = np.zeros_like(self.x)
        #: The length of each path's last step if that is to be corrected, and its c, f and b.
        self._last_lengths, self._last = np.zeros(count), np.zeros((2 + len(point), count))

    @property
    def alive(self) -> Array:
        return np.flatnonzero(~self.has_ended)

    @property
    def held_back(self) -> Array:
        """Return for each axis how far in the mean the living paths are beyond free sides."""
        return np.abs(self._beyond * ~self.has_ended).mean(axis=1)

    def advance(self, dynamics: Dynamics, length: float, count: int) -> tuple[Array, Array]:
        """Cross so many intervals of a length, and return the states and regimes after each."""
        size = len(self.totals)
        states, regimes = np.empty((count, *self.x.shape)), np.empty((count, size), dtype=int)
        paths, crossed, left = self.alive, np.zeros(size, dtype=int), np.full(size, length)
        self._switch(dynamics, paths, length / 2)
        while paths.size:
            self._step(dynamics, paths, left)
            paths = paths[~self.has_ended[paths]]
            arrived = paths[left[paths] <= 1e-9 * length]
            self._switch(dynamics, arrived, length / 2)
            states[crossed[arrived], :, arrived] = self.x.take(arrived, axis=1).T
            regimes[crossed[arrived], arrived] = self.regimes[arrived]
            crossed[arrived] += 1
            left[arrived] = length
            self._switch(dynamics, arrived[crossed[arrived] < count], length / 2)
            paths = paths[crossed[paths] < count]
        self.time += count * length
        is_over = np.arange(count)[:, None] >= crossed
        return np.where(is_over[:, None], self.x, states), np.where(is_over, self.regimes, regimes)

    def forget_last_step(self) -> None:
        """Leave the last step uncorrected, as the coefficients change in time after it."""
        self._last_lengths[:] = 0

    def close(self, values: Sequence[Callback]) -> None:
        """Pay the paths that go on these functions of ``x``, one for each regime."""
        paths = self.alive
        for regime in np.unique(self.regimes[paths]):
            own = paths[self.regimes[paths] == regime]
            payoffs = evaluate(values[regime], "The starting value", (), self.x[:, own])
            self.totals[own] += self.discounts[own] * payoffs

    def meet_event(self, dynamics: Dynamics) -> None:
        """Pay what an event pays, and move or end each path as it does."""
        events, alive = dynamics.snapshot.events, self.alive
        for regime in np.unique(self.regimes[alive]):
            paths = alive[self.regimes[alive] == regime]
            u = partial(dynamics.value_function, regime)
            move = Move.of(events[regime], u, self.x[:, paths], dynamics.chain.sign)
            move.require_chances()
            self.totals[paths] += self.discounts[paths] * move.rewards
            factors = np.maximum(move.weights.sum(axis=0), 1)
            self.discounts[paths] *= factors
            choices = self._drawn(move.weights / factors)
            goes_on = choices < len(move.weights)
            self.has_ended[paths[~goes_on]] = True
            targets = move.targets[:, choices[goes_on], np.flatnonzero(goes_on)]
            self.x[:, paths[goes_on]] = dynamics.nearest(targets)
        self.forget_last_step()

    def _drawn(self, chances: Array) -> Array:
        """Draw a row for each column, or one past the last with the chance that is left."""
        return (np.cumsum(chances, axis=0) <= self._rng.random(chances.shape[1])).sum(axis=0)

    def _step(self, dynamics: Dynamics, paths: Array, left: Array) -> None:
        """Stop some of the paths, or take a step with them. That takes from their time ``left``."""
        self.steps += 1
        x, regimes = self.x.take(paths, axis=1), self.regimes[paths]
        stencil = dynamics.locate(x, regimes)
        actions = dynamics.actions(stencil)
        clearances = dynamics.clearances(x, self.limits.clearance)
        distances = self.limits.distances(stencil.nodes[0] % dynamics.grid.size, clearances)
        lengths = self.limits.lengths(actions, distances, self.clocks[paths], left[paths])
        covariance = 2 * actions.A * lengths
        roots = _cholesky(covariance)
        # This is Broadie, Glasserman and Kou's correction for looking only after each step.
        shifts = OVERSHOOT * roots * (self.clocks[paths] > 0)
        stops, payoffs = dynamics.stops(x, regimes, stencil, shifts)
        if stops.any():
            self.totals[paths[stops]] += self.discounts[paths[stops]] * payoffs[stops]
            self.has_ended[paths[stops]] = True
            rows = paths, x, regimes, distances, lengths, covariance, roots
            paths, x, regimes, distances, lengths, covariance, roots = (
                a[..., ~stops] for a in rows
            )
            stencil = Stencil(stencil.nodes[:, ~stops], stencil.weights[:, ~stops])
            actions = actions[~stops]
        noise = (roots * self._rng.standard_normal(x.shape)).sum(axis=1)
        if self.martingale is not None:
            jets, squares = stencil(dynamics.jets), noise[:, None] * noise - covariance
            first, second = gradient_of(jets) * noise, hessian_of(jets) * squares / 2
            self.martingale[paths] += self.discounts[paths] * (first + second.sum(0)).sum(0)
        steps = self._correction(paths, actions, distances) + actions.b * lengths + noise
        passage = Passage(x, steps + self._beyond.take(paths, axis=1), covariance)
        for regime, faces in enumerate(dynamics.faces):
            passage.meet(faces, regimes == regime, self._rng)
        lengths = lengths * passage.fractions
        self._settle(dynamics, paths, actions, lengths, passage)
        self.has_ended[paths] = passage.has_exited | self._are_absorbed(dynamics, paths, passage)
        self.clocks[paths] += lengths
        left[paths] -= lengths

    def _correction(self, paths: Array, actions: Actions, distances: Array) -> Array:
        """Correct the last step's discount and reward, and return the correction of its drift."""
        now = np.vstack([actions.c, actions.f, actions.b])
        before, lengths = self._last.take(paths, axis=1), self._last_lengths[paths]
        changes = (now - before) * lengths / 2
        # A step into or out of a far faster drift, as under singular control, stands as it is.
        changes *= (np.abs(changes[2:]) < _MOST_CORRECTION * distances).all(axis=0)
        self._last[:, paths] = now
        self.totals[paths] -= self.discounts[paths] * changes[1]
        self.discounts[paths] *= np.exp(-changes[0])
        return changes[2:]

    def _settle(
        self, dynamics: Dynamics, paths: Array, actions: Actions, lengths: Array, passage: Passage
    ) -> None:
        """Move the paths, and pay for their steps."""
        self.x[:, paths], decay, payments = passage.x, actions.c * lengths, passage.payments
        outward = passage.outflow - self._beyond.take(paths, axis=1)
        if (some := np.flatnonzero(outward.any(axis=0))).size:  # Beyond a free side, u is straight.
            stencil = dynamics.locate(passage.x[:, some], self.regimes[paths[some]])
            payments[some] += (stencil(gradient_of(dynamics.jets)) * outward[:, some]).sum(axis=0)
            self._beyond[:, paths[some]] = passage.outflow[:, some]
        delay = np.where(passage.has_exited, decay, decay / 2)
        gains = payments * np.exp(-delay) - actions.f * lengths * exprel(-decay)
        self.totals[paths] += self.discounts[paths] * gains
        self.discounts[paths] *= np.exp(-decay - np.minimum(passage.hazards, 0))
        self._last_lengths[paths] = np.where(passage.has_touched, 0, lengths)

    def _are_absorbed(self, dynamics: Dynamics, paths: Array, passage: Passage) -> Array:
        found = np.zeros(len(paths), dtype=bool)
        if (some := np.flatnonzero((passage.hazards > 0) & ~passage.has_exited)).size:
            own, chances = paths[some], -np.expm1(-passage.hazards[some])
            found[some] = self._rng.random(len(some)) < chances
            if self.martingale is not None:
                values = dynamics.values(self.x[:, own], self.regimes[own])
                self.martingale[own] += self.discounts[own] * values * (chances - found[some])
        return found

    def _switch(self, dynamics: Dynamics, paths: Array, length: float) -> None:
        """Draw the regimes of some paths after a time, however often they switch in that."""
        if len(dynamics.chain.regimes) == 1 or not paths.size:
            return
        before, x = self.regimes[paths], self.x.take(paths, axis=1)
        chances = dynamics.transitions(length, x, before)
        self.regimes[paths] = after = self._drawn(chances[:-1])
        self._last_lengths[paths[after != before]] = 0
        if self.martingale is not None:
            u = dynamics.snapshot.u.reshape(len(chances), -1)
            values = dynamics.grid.stencil(x, anywhere=True)(u)
            surprises = values[after, np.arange(len(paths))] - (chances * values).sum(axis=0)
            self.martingale[paths] += self.discounts[paths] * surprises


def _cholesky(matrices: Array) -> Array:
    """Return the Cholesky factors of some semidefinite matrices ``(d, d, n)``."""
    rest, factors = matrices.copy(), np.empty_like(matrices)
    for i in range(len(matrices)):
        is_pivot = rest[i, i] > 1e-12 * matrices[i, i]
        factors[:, i] = column = rest[:, i] * is_pivot / np.sqrt(np.where(is_pivot, rest[i, i], 1))
        rest -= column[:, None] * column
    return factors
