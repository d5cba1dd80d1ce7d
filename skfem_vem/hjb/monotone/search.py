"""The best action for a box of controls or a maximizer.

The pointwise search gives candidates, for the central slopes and for each choice of one-sided
ones. Further candidates have no drift along an axis, or none across a wall. Among all these, the
discrete operator decides.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..._arrays import Array
from ..controls.balance import LADDER, Balance, balanced
from ..controls.hamiltonian import Hamiltonian
from ..grids.differences import Differences
from ..problems.coefficients import Coefficients
from ..problems.conditions import Dirichlet, Neumann, Periodic
from ..problems.control_sets import ControlBox
from .actions import Actions
from .player import Choice, Player
from .rates import Values

#: A drift along one axis below this share of the whole is the error of the search.
_NO_DRIFT = 1e-6

#: Takes some of the points, and an action for each, to the speed that should vanish.
Speed = Callable[[Array, Actions], Array]


class SearchPlayer(Player):
    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        return Hamiltonian(self.problem, None, extents=self.grid.extents)

    def actions_of(self, coefficients: Coefficients, count: int, control: Any) -> Actions:
        is_box = isinstance(self.problem.controls, ControlBox) and self.problem.maximizer is None
        return Actions.of(coefficients, count, control if is_box else ())

    def _searched(self, nodes: Array, jets: Array, key: Hashable) -> Actions:
        x = self.x[:, nodes]
        (control,) = self.hamiltonian.on_block(self.memo, key, x, jets).controls
        return self.actions_of(Coefficients.of(self.problem, x, control, True), len(nodes), control)

    def _tried(self, nodes: Array, actions: Actions, values: Values) -> Choice:
        return self.judged(actions, self.rates(nodes, actions), values)

    @cached_property
    def _is_steered(self) -> Array:
        """Whether the control changes the drift along each axis."""
        nodes, actions = self.few_samples
        first = np.unique(nodes, return_index=True, return_inverse=True)
        differs = (actions.b != actions.b[:, first[1][first[2]]]).any(axis=1)
        # A maximizer's samples need not show all that it can do.
        return differs | (self.problem.controls is None and callable(self.problem.b))

    def _best(self, nodes: Array, values: Values, differences: Differences) -> Choice:
        jets, places = differences.jets[:, nodes], np.arange(len(nodes))
        actions = self._searched(nodes, jets, (nodes[0], "central"))
        best = self._tried(nodes, actions.copy(), values)
        reach = np.abs(actions.b) * self.grid.lengths[..., nodes].max(axis=0) / 2
        is_upwind = (reach >= actions.diagonal) | actions.off_diagonal.any(axis=0)
        if (axes := np.flatnonzero(self._is_steered & is_upwind.any(axis=1))).size:
            sides = np.array(list(product((0, 1), repeat=len(axes))))
            places, jets = np.tile(places, len(sides)), np.tile(jets, len(sides))
            slopes = differences.slopes[..., nodes][sides, axes]
            jets[1 + axes] = np.hstack(list(slopes))
            actions = self._searched(nodes[places], jets, (nodes[0], tuple(axes)))
            offers = self._tried(nodes[places], actions, values)
            leaders = offers.gains.reshape(len(sides), -1).argmax(axis=0)
            leading = leaders * len(nodes) + np.arange(len(nodes))
            best = best.where(offers.gains[leading] > best.gains, offers[leading])
            self._without_drift(best, nodes, values, axes, leaders, jets, actions)
        if (rim := np.flatnonzero(self.grid.is_boundary[nodes[places]])).size:
            self._on_walls(best, nodes, values, differences, places[rim], jets[:, rim], actions[rim])
        return best

    def _without_drift(
        self,
        best: Choice,
        nodes: Array,
        values: Values,
        axes: Array,
        leaders: Array,
        jets: Array,
        actions: Actions,
    ) -> None:
        """Offer a standstill along an axis where each side's slope sends the process to the other.

        ``jets`` and ``actions`` are for all choices of sides, and ``leaders`` numbers the best one.
        """
        count, grid = len(nodes), self.grid
        current = jets[:, leaders * count + np.arange(count)]
        for position, axis in enumerate(axes):
            bit = 1 << (len(axes) - 1 - position)
            backward, forward = (n * count + np.arange(count) for n in (leaders & ~bit, leaders | bit))
            drifts = actions.b[:, [backward, forward]] / grid.spacing[:, None, nodes]
            least = _NO_DRIFT * np.abs(drifts).sum(axis=(0, 1))
            some = np.flatnonzero((drifts[axis, 0] > least) & (drifts[axis, 1] < -least))
            if not some.size:
                continue
            start, step = current[:, some], np.zeros((len(jets), len(some)))
            start[1 + axis], step[1 + axis] = jets[1 + axis, backward[some]], 1
            prices = start[1 + axis] - jets[1 + axis, forward[some]]

            def drift(points: Array, actions: Actions, axis: int = axis) -> Array:
                return actions.b[axis]

            found, still = self._balanced(nodes[some], start, step, prices, drift, np.arange(3) / 2)
            still.b[axis] *= found.multipliers[0] == found.multipliers[1]
            current[1 + axis, some] = start[1 + axis] - prices * found.multipliers.mean(axis=0)
            best.take_better(some, self._tried(nodes[some], still, values))

    def _on_walls(
        self,
        best: Choice,
        nodes: Array,
        values: Values,
        differences: Differences,
        rim: Array,
        jets: Array,
        actions: Actions,
    ) -> None:
        """Offer the candidates of the boundary nodes.

        ``rim`` has their places among the nodes, once for each of the ``jets`` that were tried.
        """
        leaving, walls = self.leaving, self.leaving.walls
        is_open = ~leaving.must_end[walls.places(nodes[rim])]
        if not is_open.any():
            return
        rim, jets, actions = rim[is_open], jets[:, is_open], actions[is_open]
        distinct = np.unique(rim)
        places = walls.places(nodes[distinct])
        offered = [(distinct, extreme[places]) for extreme in leaving.extremes]

        sides, some = np.nonzero(walls.has(Dirichlet, Neumann, Periodic)[:, places])
        if some.size:
            crossing = nodes[distinct[some]]
            outer = differences.jets[:, crossing]
            outer[1 : 1 + self.grid.dimension] = walls.outer_gradients(sides, places[some], differences)
            offered.append((distinct[some], self._searched(crossing, outer, (nodes[0], "outer"))))

        places = walls.places(nodes[rim])
        for side, matters in enumerate(leaving.bars | leaving.ends):
            excess = leaving.excess(side, places, actions)
            is_leaving = matters[places] & (excess > leaving.tolerance(places, actions)[side] / 2)
            if (some := np.flatnonzero(is_leaving)).size:
                jets[:, some], actions[some] = self._along_wall(
                    side, nodes[rim[some]], jets[:, some], actions[some], excess[some]
                )
                offered.append((rim[some], actions[some]))
        rim, actions = np.concatenate([r for r, _ in offered]), Actions.joined([a for _, a in offered])
        best.take_better(rim, self._tried(nodes[rim], actions, values))

    def _along_wall(
        self, side: int, nodes: Array, jets: Array, actions: Actions, excess: Array
    ) -> tuple[Array, Actions]:
        """Return the best actions that stay inside one side, and the jets for which they are best."""
        leaving = self.leaving
        places = leaving.walls.places(nodes)
        step = leaving.walls.leaving_jets(side, places)
        speeds = actions.frequency(self.grid.spacing[:, nodes]) * leaving.walls.depths[side, places]
        sizes = np.abs(actions.terms(jets)[1:]).sum(axis=0) + np.abs(actions.f)
        prices = self.sign * np.where(sizes > 0, sizes, 1) / np.maximum(speeds, excess)

        def speed(points: Array, actions: Actions) -> Array:
            return leaving.excess(side, places[points], actions)

        found, staying = self._balanced(nodes, jets, step, prices, speed, LADDER)
        return jets - prices * found.multipliers[1] * step, staying

    def _balanced(
        self, nodes: Array, jets: Array, step: Array, prices: Array, speed: Speed, ladder: Array
    ) -> tuple[Balance, Actions]:
        """Return the best mixture of actions without that speed, which the jets ``step`` measure."""

        def trial(points: Array, multipliers: Array) -> Array:
            own = jets[:, points]
            shifted = own - multipliers * prices[points] * step[:, points]
            actions = self._searched(nodes[points], shifted, "balance")
            terms = np.vstack([actions.terms(own), actions.f])
            defects, sizes = terms[:-1].sum(axis=0) - actions.f, np.abs(terms).sum(axis=0)
            return np.vstack([speed(points, actions), defects, sizes, actions.table])

        found = balanced(trial, ladder, prices)
        return found, Actions(found.mixture[3:], self.grid.dimension)
