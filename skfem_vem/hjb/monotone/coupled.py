"""The chain for a problem with regimes, whose states are the pairs of a regime and a node.

No control changes the rates of switching. So the best action in a regime is found as if there were
no others, and the switches are a term that is added to its equation.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..grids.grid import Grid
from ..problems.jets import jet_length
from ..problems.regimes import AnyProblem, common_sign, regimes_of, switching_rates
from .actions import Actions
from .chain import Chain, Improvement, Policy
from .cutoff import Cutoff
from .generator import Generator
from .player import Choice
from .rates import Values
from .work import Count, uncounted

Improve = Callable[[Policy, Choice, Values, bool], Improvement]


class CoupledChain:
    """This has the methods of a :class:`Chain`. Its arrays run over the regimes in turn."""

    def __init__(self, problem: AnyProblem, grid: Grid, cutoff: Cutoff, count: Count) -> None:
        self.grid, self.count, self.sign = grid, count, common_sign(problem)
        self.regimes = chains = [
            Chain(member, grid, cutoff.in_regime(number), count)
            for number, member in enumerate(regimes_of(problem))
        ]
        self.switching = switching_rates(problem, grid.x)
        self.is_game = any(chain.is_game for chain in chains)
        self.is_linear = all(chain.is_linear for chain in chains)
        self.has_controls = any(chain.has_controls for chain in chains)
        self.player_can_stop = any(chain.player_can_stop for chain in chains)
        self.opponent_can_stop = any(chain.opponent_can_stop for chain in chains)
        self.frequency = min(chain.frequency for chain in chains)
        self.least_discount = min(chain.least_discount for chain in chains)
        self.slowest_rate = min(chain.slowest_rate for chain in chains)

    def release(self) -> None:
        for chain in self.regimes:
            chain.release()

    def generator(self, policy: Policy, earlier: Generator | None) -> Generator:
        if earlier is not None and earlier.actions is policy.actions:
            return earlier
        known = [None] * len(self.regimes) if earlier is None else earlier.parts
        rows = zip(self.regimes, policy.parts, known, strict=True)
        parts = [chain.generator(part, before) for chain, part, before in rows]
        return Generator.coupled(policy.actions, parts, self.switching)

    def payoffs(self, stops: Array) -> Array:
        pairs = zip(self.regimes, np.split(stops, len(self.regimes)), strict=True)
        return np.concatenate([chain.payoffs(own) for chain, own in pairs])

    def greedy(self, values: Values) -> Policy:
        pairs = zip(self.regimes, self.split(values), strict=True)
        return _joined([chain.greedy(own) for chain, own in pairs], None)

    def improved(
        self, policy: Policy, current: Choice, values: Values, holds_controls: bool = False
    ) -> Improvement:
        methods = [None if chain.is_linear else chain.improved for chain in self.regimes]
        return self._in_each(methods, policy, current, values, holds_controls)

    def opposed(
        self, policy: Policy, current: Choice, values: Values, holds_controls: bool = False
    ) -> Improvement:
        methods = [chain.opposed if chain.is_game else None for chain in self.regimes]
        return self._in_each(methods, policy, current, values, holds_controls)

    def split(self, values: Values) -> Iterator[Values]:
        """Yield the values in each regime, with what its switches gain added to the offset."""
        u = values.u.reshape(len(self.regimes), -1)
        negligible = np.broadcast_to(values.negligible, u.size)
        for own, rates, some in zip(u, self.switching, self._slices(), strict=True):
            yield replace(
                values,
                u=own,
                offset=values.offset[some] + (rates * (u - own)).sum(axis=0),
                slopes=None if values.slopes is None else values.slopes[:, some],
                negligible=negligible[some],
            )

    def _slices(self) -> list[slice]:
        size = self.grid.size
        return [slice(number * size, (number + 1) * size) for number in range(len(self.regimes))]

    def _in_each(
        self,
        methods: Sequence[Improve | None],
        policy: Policy,
        current: Choice,
        values: Values,
        holds_controls: bool,
    ) -> Improvement:
        """Improve the policy in each regime by its own method, if it has anything to choose."""
        found = []
        rows = zip(methods, policy.parts, self.split(values), self._slices(), strict=True)
        for improve, part, own, some in rows:
            if improve is None:
                found.append(Improvement(part, False, np.zeros(self.grid.size)))
            else:
                choice = Choice(part.actions, current.gains[some], current.totals[some])
                found.append(improve(part, choice, own, holds_controls))
        return Improvement(
            _joined([item.policy for item in found], policy),
            any(item.has_changed for item in found),
            np.concatenate([item.gains for item in found]),
        )


AnyChain = Chain | CoupledChain


def chain_for(
    problem: AnyProblem, grid: Grid, cutoff: Cutoff, count: Count = uncounted
) -> AnyChain:
    first, *others = regimes_of(problem)
    if others:
        return CoupledChain(problem, grid, cutoff, count)
    return Chain(first, grid, cutoff, count)


def _joined(parts: Sequence[Policy], before: Policy | None) -> Policy:
    """Return the policy for all regimes. It shares the actions from ``before`` if none is new."""
    if before is not None and all(
        part.actions is old.actions for part, old in zip(parts, before.parts, strict=True)
    ):
        actions = before.actions
    else:  # The controls themselves are left out, as their number may differ between regimes.
        dimension = parts[0].actions.dimension
        tables = [part.actions.table[: jet_length(dimension) + 1] for part in parts]
        actions = Actions(np.hstack(tables), dimension)
    stops = np.concatenate([part.stops for part in parts])
    return Policy(actions, stops, np.empty((0, len(stops))), tuple(parts))
