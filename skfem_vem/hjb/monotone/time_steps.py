"""Implicit Euler steps, each of which is a discounted problem for the chain."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..._arrays import Array
from ..._callbacks import Callback, evaluate
from ..grids.cell_means import cell_means
from ..grids.grid import Grid
from .chain import Chain
from .coupled import AnyChain
from .policy_iteration import PolicyIteration, slopes_of
from .rates import Values
from .system import PolicySystem

#: A payoff with kinks changes fastest at first, so the steps grow at these fractions of the span.
#: Between them they are equal, and can share a factorisation.
_BREAKS = 0, 1 / 9, 4 / 9, 1
#: Between two events, the steps grow only if there are to be at least so many.
_FEWEST_GRADED = 1.5
#: A break at which the steps grow is left out within this share of another.
_SAME_BREAK = 1e-6
#: At order one, finer grids change a value about this many times as much as the last one has.
TO_COME = 3
#: Time steps are checked again on a grid that is this much finer, as that shows far smaller errors.
_MOST_REFINEMENT = 4.5


@dataclass(frozen=True)
class TimeGrid:
    times: tuple[float, float]
    breaks: tuple[float, ...]  #: fractions of the span, between which the steps are equal
    counts: tuple[int, ...]  #: of the steps between those

    @classmethod
    def of(
        cls,
        times: tuple[float, float],
        jumps: Sequence[float],
        steps: float,
        kept: Sequence[float] = (),
        events: Sequence[float] = (),
    ) -> TimeGrid:
        """Return about so many steps, which end at some fractions of the span.

        At those the data jump, or u is kept, or there is an event. After an event they grow anew.
        """
        breaks, counts = [0.0], list[int]()
        for begin, end in pairwise(np.unique([0, *events, 1])):
            width = end - begin
            needed = [fraction for fraction in (*jumps, *kept) if begin < fraction < end]
            own_steps = steps * np.sqrt(width)
            grading = width * np.array(_BREAKS[1:-1] if own_steps >= _FEWEST_GRADED else ())
            earliest = min((fraction - begin for fraction in kept if fraction > begin), default=1)
            if earliest < width * _BREAKS[-2]:
                grading = np.r_[grading, earliest * np.array(_BREAKS[1:-1])]
            for fraction in begin + grading:
                if not np.isclose(fraction, needed, rtol=_SAME_BREAK, atol=0).any():
                    needed.append(fraction)
            ends = np.unique([*needed, end])
            reached = np.interp((ends - begin) / width, _BREAKS, np.linspace(0, 1, len(_BREAKS)))
            breaks += ends.tolist()
            counts += (
                np.ceil(own_steps * np.diff(reached, prepend=0) - 1e-6).clip(1).astype(int).tolist()
            )
        return cls(times, tuple(breaks), tuple(counts))

    def steps_until(self, fraction: float) -> int:
        """Return the number of steps up to one of the breaks."""
        return sum(self.counts[: self.breaks.index(fraction)])

    def with_shorter_start(self) -> TimeGrid:
        """Return these steps with one more piece at the beginning, which is far shorter."""
        breaks = 0, self.breaks[1] * _BREAKS[1], *self.breaks[1:]
        return replace(self, breaks=breaks, counts=(self.counts[0], *self.counts))

    def refined(self, factor: float) -> TimeGrid:
        return replace(self, counts=tuple(round(factor * count) for count in self.counts))

    def __len__(self) -> int:
        return sum(self.counts)

    def __iter__(self) -> Iterator[tuple[float, float]]:
        """Yield the time at the end of each step, and the step's length."""
        first, last = self.times
        for start, end, count in zip(self.breaks, self.breaks[1:], self.counts, strict=False):
            length = abs(last - first) * (end - start) / count
            for fraction in np.linspace(start, end, count + 1)[1:]:
                yield float(np.interp(fraction, [0, 1], self.times)), length


@dataclass(frozen=True, eq=False)
class StepCheck:
    """A check records what twice as many time steps have changed on one grid.

    That depends little on the grid, so finer grids may use it too.
    """

    grid: Grid
    correction: Array  #: to the extrapolated values
    change: float  #: the size of the extrapolation itself
    missed: float  #: by the correction, if the order is below one
    least_error: float  #: what the corrections with fewer steps have foretold of this one
    #: How much finer grids may change the correction, as far as the grid before has shown that.
    uncertainty: float

    def holds_on(self, grid: Grid, change: float, allowed: float) -> bool:
        """Tell whether the correction holds on a grid whose extrapolation has this size.

        If that size depends on the grid, as it does beside a kink, then so does the correction.
        """
        uncertainty = max(self.uncertainty, TO_COME * abs(change - self.change))
        return uncertainty <= allowed and grid.resolution <= _MOST_REFINEMENT * self.grid.resolution

    def correction_on(self, grid: Grid) -> Array:
        if grid is self.grid:
            return self.correction
        return self.grid.stencil(grid.x, anywhere=True)(self.correction)


def starting_values(starts: Sequence[Callback], grid: Grid) -> Array:
    """Return the means over the cells, for each regime in turn."""
    functions = [partial(evaluate, start, "The starting value", ()) for start in starts]
    return np.concatenate([cell_means(function, grid) for function in functions])


def _inner_slopes(chain: Chain, u: Array) -> Array:
    return chain.walls.inner_slopes(u)


@dataclass(eq=False)
class ImplicitEuler:
    """This takes time steps, each of which may leave the errors that ``tolerance`` allows."""

    u: Array
    tolerance: Callable[[Array], Array]
    on_step: Callable[[], None]
    _last: PolicyIteration | None = None

    def step(self, chain: AnyChain, length: float) -> PolicyIteration:
        """Take a step with the best policy, and return its finished iteration."""
        last, u, inverse_step = self._last, self.u, 1 / length
        slopes = slopes_of(chain, u, _inner_slopes)
        if last is not None and last.system.chain is chain:
            return self._solved(last.system.changed(last.next_policy, inverse_step), slopes, False)
        if last is not None:
            last.system.chain.release()
        values = Values(u, np.zeros_like(u), slopes, inverse_step, inverse_step * self.tolerance(u))
        return self._solved(PolicySystem(chain, chain.greedy(values), inverse_step), slopes, False)

    def step_with_controls_of(self, leader: PolicyIteration, length: float) -> PolicyIteration:
        """Take a step with the controls of another step, and decide only where to stop."""
        system, last = leader.system, self._last
        if last is not None and last.system.has_policy(system.policy):
            system = last.system  # It may have a factorisation.
        slopes = slopes_of(system.chain, self.u, _inner_slopes)
        return self._solved(system.changed(system.policy, 1 / length), slopes, True)

    def _solved(
        self, system: PolicySystem, slopes: Array | None, holds_controls: bool
    ) -> PolicyIteration:
        self._last = PolicyIteration(
            system, self.u, self.tolerance, self.u, slopes, self.on_step, holds_controls
        )
        self._last.run()
        self.u = self._last.u
        return self._last


def march_in_pairs(
    chain_at: Callable[[float], AnyChain],
    steps: TimeGrid,
    whole: ImplicitEuler,
    halves: ImplicitEuler,
) -> Iterator[PolicyIteration]:
    """Take each step as a ``whole`` in one run and in ``halves`` in another, and yield the halves.

    Only one run searches for controls, and the other reuses them. Where u is smooth, controls that
    are off by O(τ) lose O(τ²) of the value, so extrapolation still gives second order.
    """
    short_steps = iter(steps.refined(2))
    for time, length in steps:
        middle, half = next(short_steps)
        next(short_steps)
        chain = chain_at(middle)
        if chain.has_controls and chain_at(time) is chain:
            first = halves.step_with_controls_of(whole.step(chain, length), half)
            yield first
            yield halves.step_with_controls_of(first, half)
        else:
            yield halves.step(chain, half)
            second = halves.step(chain_at(time), half)
            whole.step_with_controls_of(second, length)
            yield second
