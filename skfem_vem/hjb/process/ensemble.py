"""Many paths of the stochastic differential equation, which take their steps together.

A step is Euler and Maruyama's. Once its end is known, it is corrected to the trapezoidal rule for
the drift, the discount and the reward, and the next step makes that up. Regimes switch for half a
step before it and for half a step after it.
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
from ..monotone.coupled import CoupledChain
from ..problems.events import Move
from ..problems.jets import gradient_of, hessian_of
from .dynamics import Dynamics
from .passage import Passage

#: The exponential of the rates of switching is summed for a time in which they switch this often.
_SHORT = 0.01


class Ensemble:
    """This is the state of n paths. ``reach`` is the share of the domain that a step may cross."""

    def __init__(
        self, point: Array, regime: int, count: int, reach: float, rng: np.random.Generator
    ) -> None:
        self._reach, self._rng, self.time = reach, rng, 0.0
        self.x, self.regimes = np.repeat(point, count, axis=1), np.full(count, regime)
        self.discounts, self.totals = np.ones(count), np.zeros(count)
        self.lifetimes = np.full(count, np.inf)
        #: If it is an array, it gets the part of the totals that u foresees and whose mean is zero.
        self.martingale: Array | None = None
        #: The length of each path's last step if that is to be corrected, and its c, b and f.
        self._last_lengths, self._last = np.zeros(count), np.zeros((2 + len(point), count))

    @property
    def alive(self) -> Array:
        return np.flatnonzero(np.isinf(self.lifetimes))

    def advance(self, dynamics: Dynamics, length: float) -> None:
        self._switch(dynamics, length / 2)
        self.time += length
        paths = self.alive
        left = np.full(len(paths), length)
        while paths.size:  # Where the process is fast, it needs several shorter steps.
            paths, left = self._step(dynamics, paths, left)
            goes_on = (left > 1e-9 * length) & np.isinf(self.lifetimes[paths])
            paths, left = paths[goes_on], left[goes_on]
        self._switch(dynamics, length / 2)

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
        event, alive = dynamics.snapshot.event, self.alive
        assert event is not None
        for regime in np.unique(self.regimes[alive]):
            paths = alive[self.regimes[alive] == regime]
            u = partial(dynamics.value_function, regime)
            move = Move.of(event, u, self.x[:, paths], dynamics.chain.sign)
            self.totals[paths] += self.discounts[paths] * move.rewards
            factors = np.maximum(move.weights.sum(axis=0), 1)
            self.discounts[paths] *= factors
            choices = self._drawn(move.weights / factors)
            goes_on = choices < len(move.weights)
            self.lifetimes[paths[~goes_on]] = self.time
            targets = move.targets[:, choices[goes_on], np.flatnonzero(goes_on)]
            self.x[:, paths[goes_on]] = dynamics.nearest(targets)
        self.forget_last_step()

    def _drawn(self, chances: Array) -> Array:
        """Draw a row for each column, or one past the last with the chance that is left."""
        return (np.cumsum(chances, axis=0) <= self._rng.random(chances.shape[1])).sum(axis=0)

    def _step(self, dynamics: Dynamics, paths: Array, left: Array) -> tuple[Array, Array]:
        """Take a step with the paths that do not stop, and return them with the time left."""
        stencil = dynamics.locate(self.x[:, paths], self.regimes[paths])
        for some, payoffs in dynamics.stops(self.x[:, paths], self.regimes[paths], stencil):
            self.totals[paths[some]] += self.discounts[paths[some]] * payoffs
            self.lifetimes[paths[some]] = self.time - left[some]
        if not (goes_on := np.isinf(self.lifetimes[paths])).all():
            paths, left = paths[goes_on], left[goes_on]
            stencil = Stencil(stencil.nodes[:, goes_on], stencil.weights[:, goes_on])
        actions, farthest = (
            dynamics.actions(stencil),
            self._reach * dynamics.lengths(self.x[:, paths]),
        )
        widest = self._reach * dynamics.grid.extents[:, None]
        rates = np.maximum(np.abs(actions.b) / farthest, 2 * actions.diagonal / widest**2).max(
            axis=0
        )
        lengths = left / np.ceil(left * rates).clip(1)
        covariance = 2 * actions.A * lengths
        noise = _correlated(covariance, self._rng.standard_normal((len(self.x), len(paths))))
        steps = self._correction(paths, actions, farthest) + actions.b * lengths + noise
        if self.martingale is not None:
            jets, squares = stencil(dynamics.jets), noise[:, None] * noise - covariance
            foreseen = (gradient_of(jets) * noise).sum(0) + (hessian_of(jets) * squares).sum(
                (0, 1)
            ) / 2
            self.martingale[paths] += self.discounts[paths] * foreseen
        for regime in np.unique(self.regimes[paths]) if dynamics.faces[1:] else [0]:
            some = np.flatnonzero(self.regimes[paths] == regime)
            own, faces = paths[some], dynamics.faces[regime]
            passage = Passage(
                faces, self.x[:, own], steps[:, some], covariance[..., some], self._rng
            )
            lengths[some] *= passage.fractions
            self._settle(dynamics, own, actions[some], lengths[some], passage)
            has_ended = passage.has_exited | self._are_absorbed(dynamics, own, passage)
            self.lifetimes[own[has_ended]] = self.time - (left - lengths)[some[has_ended]]
        return paths, left - lengths

    def _correction(self, paths: Array, actions: Actions, farthest: Array) -> Array:
        """Correct the last step's discount and reward, and return the correction of its drift."""
        now = np.vstack([actions.c, actions.f, actions.b])
        changes = (now - self._last[:, paths]) * self._last_lengths[paths] / 2
        # A step that has ended where the drift is far faster, as under singular control, stands.
        changes *= (np.abs(changes[2:]) < farthest / 2).all(axis=0)
        self._last[:, paths] = now
        self.totals[paths] -= self.discounts[paths] * changes[1]
        self.discounts[paths] *= np.exp(-changes[0])
        return changes[2:]

    def _settle(
        self, dynamics: Dynamics, paths: Array, actions: Actions, lengths: Array, passage: Passage
    ) -> None:
        """Move the paths, and pay for their steps."""
        self.x[:, paths], decay = passage.x, actions.c * lengths
        payments = passage.payments
        if (some := np.flatnonzero(passage.outflow.any(axis=0))).size:  # There u goes on straight.
            stencil = dynamics.locate(passage.x[:, some], self.regimes[paths[some]])
            slopes = stencil(gradient_of(dynamics.jets))
            payments[some] += (slopes * passage.outflow[:, some]).sum(axis=0)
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

    def _switch(self, dynamics: Dynamics, length: float) -> None:
        """Draw each path's regime after a time, however often it switches in that."""
        chain, paths = dynamics.chain, self.alive
        if not (isinstance(chain, CoupledChain) and paths.size):
            return
        before, stencil = (
            self.regimes[paths],
            dynamics.grid.stencil(self.x[:, paths], anywhere=True),
        )
        chances = _transitions(length * stencil(chain.switching))[
            before, :, np.arange(len(paths))
        ].T
        self.regimes[paths] = after = self._drawn(chances[:-1])
        self._last_lengths[paths[after != before]] = 0
        if self.martingale is not None:
            values = stencil(dynamics.snapshot.u.reshape(len(chances), -1))
            surprises = values[after, np.arange(len(paths))] - (chances * values).sum(axis=0)
            self.martingale[paths] += self.discounts[paths] * surprises


def _correlated(covariance: Array, normals: Array) -> Array:
    """Multiply by the Cholesky factors of some semidefinite matrices ``(d, d, n)``."""
    rest, found = covariance.copy(), np.zeros_like(normals)
    for i, normal in enumerate(normals):
        is_pivot = rest[i, i] > 1e-12 * covariance[i, i]
        column = rest[:, i] * is_pivot / np.sqrt(np.where(is_pivot, rest[i, i], 1))
        found += column * normal
        rest -= column[:, None] * column
    return found


def _transitions(rates: Array) -> Array:
    """Return the exponentials of the generators with these rates ``(from, to, n)``.

    It scales and squares, in a way that leaves no chance negative.
    """
    identity, totals = np.eye(len(rates))[..., None], rates.sum(axis=1)
    squarings = int(np.ceil(np.log2(max(totals.max() / _SHORT, 1))))
    generators = (rates - identity * totals) / 2**squarings
    product = partial(np.einsum, "ijn,jkn->ikn")
    found = identity + generators + product(generators, generators) / 2
    for _ in range(squarings):
        found = product(found, found)
    return found / found.sum(axis=1, keepdims=True)
