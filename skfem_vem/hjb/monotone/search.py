"""The best action for a box of controls or a maximizer.

The pointwise search gives candidates, for the central slopes and for each choice of one-sided
ones. Further candidates have no drift along an axis, or none across a wall. Among all these, the
discrete operator decides.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from ..._arrays import Array
from ..controls.balance import Balance, balanced, units_for_wall
from ..controls.hamiltonian import Hamiltonian
from ..controls.pointwise import chunks
from ..grids.differences import Differences
from ..problems.coefficients import Coefficients
from ..problems.conditions import Dirichlet, Neumann, Periodic
from ..problems.control_sets import ControlBox
from ..problems.jets import gradient_of, upper_triangle
from . import work
from .actions import Actions
from .jumps import NEARLY_SINGULAR, arms_of, degeneracy
from .player import CHUNK, Choice, Player
from .rates import Values

#: A drift along one axis below this share of the whole is the error of the search.
_NO_DRIFT = 1e-6
#: To turn the noise onto an arm, that across it costs this many times the second differences.
_PENALTY = 100

#: Takes places among the nodes, and an action for each, to the speed that should vanish.
Speed = Callable[[Array, Actions], Array]


def _sides(count: int) -> Array:
    """Return each choice of backward (0) or forward (1) along so many axes."""
    return np.array(list(product((0, 1), repeat=count)))


class SearchPlayer(Player):
    """This player searches a box of controls, or asks the problem's maximizer."""

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        return Hamiltonian(self.problem, None, extents=self.grid.extents)

    def actions_of(self, coefficients: Coefficients, count: int, control: Any) -> Actions:
        is_box = isinstance(self.problem.controls, ControlBox) and self.problem.maximizer is None
        return Actions.of(coefficients, count, control if is_box else ())

    @cached_property
    def is_steered(self) -> Array:
        """Tell for each axis whether the control changes the drift along it."""
        # A maximizer's samples need not show all that it can do.
        is_unknown = self.problem.controls is None and callable(self.problem.b)
        return self._varies(self.few_samples[1].b) | is_unknown

    @cached_property
    def turns_noise(self) -> bool:
        """Tell whether the control changes the factors of the mixed derivatives."""
        return bool(self._varies(self.few_samples[1].off_diagonal).any())

    def _varies(self, rows: Array) -> Array:
        _, first, slots = np.unique(self.few_samples[0], return_index=True, return_inverse=True)
        return (rows != rows[:, first[slots]]).any(axis=1)

    def _best(
        self, nodes: Array, values: Values, differences: Differences, current: Choice | None
    ) -> Choice:
        return Search(self, nodes, values, differences, current).run()


@dataclass(frozen=True, eq=False)
class Candidates:
    places: Array  #: among the nodes of a search
    jets: Array
    actions: Actions  #: the best for those jets

    def __getitem__(self, some: Array) -> Candidates:
        return Candidates(self.places[some], self.jets[:, some], self.actions[some])


class Search:
    """A search covers one chunk of the nodes. ``best`` has the best offers judged so far."""

    def __init__(
        self,
        player: SearchPlayer,
        nodes: Array,
        values: Values,
        differences: Differences,
        current: Choice | None,
    ) -> None:
        self.player, self.grid, self.leaving = player, player.grid, player.leaving
        self.nodes, self.values, self.differences = nodes, values, differences
        self.x, self.places = player.x.take(nodes, axis=1), np.arange(len(nodes))
        self.negligible = np.broadcast_to(values.negligible, self.grid.size)[nodes]
        jets = differences.jets.take(nodes, axis=1)
        near = None if current is None else current.actions
        self.central = self._candidates(self.places, jets, near)
        self._offers: list[tuple[Array, Actions]] = []
        self.best = current or Choice(
            self.central.actions.copy(), np.full(len(nodes), -np.inf), np.zeros(len(nodes))
        )

    def run(self) -> Choice:
        found, actions = self.central, self.central.actions
        self._offer(self.places, actions)
        reach = np.abs(actions.b) * self.grid.lengths.take(self.nodes, axis=-1).max(axis=0) / 2
        is_upwind = (reach >= actions.diagonal) | actions.off_diagonal.any(axis=0)
        if (axes := np.flatnonzero(self.player.is_steered & is_upwind.any(axis=1))).size:
            found = self._one_sided(axes)
            self._offer(found.places, found.actions)
        if self.player.turns_noise:
            self._offer_along_arms()
        at_walls = found[np.flatnonzero(self.grid.is_boundary[self.nodes[found.places]])]
        at_walls = at_walls[~self.leaving.must_end[self._on_walls(at_walls.places)]]
        if at_walls.places.size:
            self._offer_crossings(np.unique(at_walls.places))
        # The searches for a multiplier end sooner if they know what they have to beat.
        gains = self._judge_offers()
        if axes.size:
            self._offer_standstills(axes, found, gains[len(self.nodes) :][: len(found.places)])
        if at_walls.places.size:
            self._offer_along_walls(at_walls)
        if self._offers:
            self._judge_offers()
        return self.best

    def _candidates(self, places: Array, jets: Array, near: Actions | None = None) -> Candidates:
        """Return the best actions for some jets, which are likely to be ``near`` some others."""
        player, key = self.player, int(self.nodes[0])
        player.count(len(places), work.SEARCH)
        last = near.controls if near is not None and near.controls.size else None
        control = player.hamiltonian.controls_among(
            player.cache, key, self.x, places, jets, self.negligible[places], last
        )
        coefficients = Coefficients.of(player.problem, self.x.take(places, axis=1), control, True)
        return Candidates(places, jets, player.actions_of(coefficients, len(places), control))

    def _offer(self, places: Array, actions: Actions) -> None:
        self._offers.append((places, actions))

    def _judge_offers(self) -> Array:
        """Take the offers that are better, and return the gains of all of them."""
        places = np.concatenate([places for places, _ in self._offers])
        actions = Actions.joined([actions for _, actions in self._offers])
        self._offers = []
        gains = self.best.gains[places]
        is_new = actions.differ_from(self.best.actions[places]) | np.isneginf(gains)
        new = np.flatnonzero(is_new)
        for part in chunks(len(new), CHUNK) if new.size else []:
            some, offered = places[new[part]], actions[new[part]]
            rates = self.player.rates(self.nodes[some], offered)
            judged = self.player.judged(offered, rates, self.values)
            self.best.take_better(some, judged)
            gains[new[part]] = judged.gains
        return gains

    def _on_walls(self, places: Array) -> Array:
        return self.leaving.walls.places(self.nodes[places])

    def _one_sided(self, axes: Array) -> Candidates:
        """Return the best controls for each choice of one-sided slopes along some axes."""
        sides = _sides(len(axes))
        jets = np.tile(self.central.jets, len(sides))
        jets[1 + axes] = np.hstack(list(self.differences.slopes[..., self.nodes][sides, axes]))
        places = np.tile(self.places, len(sides))
        return self._candidates(places, jets, self.central.actions[places])

    def _offer_standstills(self, axes: Array, found: Candidates, gains: Array) -> None:
        """Offer no drift along each axis, starting from the best of the one-sided candidates."""
        sides, count, jets = _sides(len(axes)), len(self.nodes), found.jets
        leaders = gains.reshape(len(sides), count).argmax(axis=0)
        current = jets[:, leaders * count + self.places]
        for position, axis in enumerate(axes):
            # These two choices differ from the leader's along this axis at most.
            stride = 2 ** (len(axes) - 1 - position)
            backward = leaders - stride * sides[leaders, position]
            pair = np.array([backward, backward + stride]) * count + self.places
            self._offer_standstill(axis, current, jets[1 + axis, pair], found.actions.b[:, pair])

    def _offer_standstill(self, axis: int, jets: Array, slopes: Array, drifts: Array) -> None:
        """Offer no drift along an axis, where each side's slope sends the process to the other.

        The backward and forward ``slopes`` have those ``drifts``. The ``jets`` get the slope
        between them that was found.
        """
        drifts = drifts / self.grid.spacing[:, None, self.nodes]
        least = _NO_DRIFT * np.abs(drifts).sum(axis=(0, 1))
        units = slopes[0] - slopes[1]
        is_open = (drifts[axis, 0] > least) & (drifts[axis, 1] < -least)
        most = (
            np.abs(units) * np.abs(drifts[axis]).min(axis=0) * self.grid.spacing[axis, self.nodes]
        )
        if not (some := np.flatnonzero(is_open & (most > self.negligible))).size:
            return
        start, step = jets[:, some], np.zeros((len(jets), len(some)))
        start[1 + axis], step[1 + axis] = slopes[0, some], 1
        found, still = self._balanced(
            some, start, step, units[some], lambda _, actions: actions.b[axis], True
        )
        still.b[axis, found.multipliers[0] < found.multipliers[1]] = 0
        jets[1 + axis, some] = slopes[0, some] - units[some] * found.multipliers.mean(axis=0)
        self._offer(some, still)

    def _offer_along_arms(self) -> None:
        """Offer noise along one arm, in place of nearly singular noise that lies between arms."""
        actions, grid = self.central.actions, self.grid
        if not (some := np.flatnonzero(degeneracy(actions.A) > NEARLY_SINGULAR)).size:
            return
        weights, arms = arms_of(grid, self.nodes[some], actions[some])
        heaviest = arms[weights.argmax(axis=0), :, np.arange(len(some))].T
        # Where the direction matters little, the nearest axis or diagonal has the least error.
        shortest = np.rint(heaviest / np.abs(heaviest).max(axis=0))
        is_other = (shortest != heaviest).any(axis=0)
        places, arms = np.r_[some, some[is_other]], np.hstack([heaviest, shortest[:, is_other]])
        jets, spacing = self.central.jets[:, places], grid.spacing[:, self.nodes[places]]
        i, j = np.transpose(upper_triangle(grid.dimension))
        areas = spacing[i] * spacing[j]
        identity = np.eye(grid.dimension)[i, j, None]
        across = (identity - arms[i] * arms[j] / (arms**2).sum(axis=0)) / areas
        sizes = np.abs(jets[1 + grid.dimension :] * areas).sum(axis=0)
        jets[1 + grid.dimension :] -= self.player.sign * _PENALTY * sizes * across
        self._offer(places, self._candidates(places, jets).actions)

    def _offer_crossings(self, places: Array) -> None:
        """Offer the sampled extremes, and the best controls for the slopes beyond the walls."""
        walls, on_walls = self.leaving.walls, self._on_walls(places)
        offers = [extreme[on_walls] for extreme in self.leaving.extremes]
        sides, some = np.nonzero(walls.has(Dirichlet, Neumann, Periodic)[:, on_walls])
        if some.size:
            jets = self.central.jets[:, places[some]]
            gradient_of(jets)[:] = walls.outer_gradients(sides, on_walls[some], self.differences)
            near = self.central.actions[places[some]]
            offers.append(self._candidates(places[some], jets, near).actions)
        self._offer(np.r_[places, places, places[some]], Actions.joined(offers))

    def _offer_along_walls(self, found: Candidates) -> None:
        """Offer the best controls that stay inside, in place of candidates that leave."""
        leaving, on_walls = self.leaving, self._on_walls(found.places)
        jets, actions, sign = found.jets, found.actions, self.player.sign
        for side, matters in enumerate(leaving.bars | leaving.ends):
            excess, terms = leaving.excess(side, on_walls, actions), actions.terms(jets)
            is_open = matters[on_walls] & (excess > leaving.tolerance(on_walls, actions)[side] / 2)
            lead = sign * (terms.sum(axis=0) - actions.f) - self._to_beat(found.places)
            if not (some := np.flatnonzero(is_open & (lead > self.negligible[found.places]))).size:
                continue
            places, walls = found.places[some], on_walls[some]
            step = leaving.walls.leaving_jets(side, walls)
            frequencies = actions[some].frequency(self.grid.spacing[:, self.nodes[places]])
            speeds = np.maximum(frequencies * leaving.walls.depths[side, walls], excess[some])
            sizes = np.abs(terms[1:, some]).sum(axis=0) + np.abs(actions.f[some])
            units = sign * units_for_wall(sizes, speeds, step, jets[:, some])
            speed = partial(self._excess, side)
            balance, staying = self._balanced(places, jets[:, some], step, units, speed, False)
            self._offer(places, staying)
            # In a corner, the next side's search starts from this one's result.
            actions[some] = staying
            jets[:, some] -= units * balance.multipliers[1] * step

    def _excess(self, side: int, places: Array, actions: Actions) -> Array:
        return self.leaving.excess(side, self._on_walls(places), actions)

    def _to_beat(self, places: Array) -> Array:
        """Return the best gains so far, without the terms that no action changes."""
        return self.best.gains[places] - self.player.sign * self.values.offset[self.nodes[places]]

    def _balanced(
        self, places: Array, jets: Array, step: Array, units: Array, speed: Speed, is_bounded: bool
    ) -> tuple[Balance, Actions]:
        """Return the best mixture of actions without a speed, which the jets ``step`` measure."""

        def trial(points: Array, multipliers: Array, near: Array | None) -> Array:
            own = jets.take(points, axis=1)
            shifted = own - multipliers * units[points] * step.take(points, axis=1)
            guess = None if near is None else Actions(near[3:], self.grid.dimension)
            actions = self._candidates(places[points], shifted, guess).actions
            terms = np.vstack([actions.terms(own), -actions.f])
            rows = speed(places[points], actions), terms.sum(axis=0), np.abs(terms).sum(axis=0)
            return np.vstack([*rows, actions.table])

        found = balanced(trial, units, self._to_beat(places), self.negligible[places], is_bounded)
        return found, Actions(found.mixture[3:], self.grid.dimension)
