"""What the boundary conditions make of a drift and a diffusion at the boundary nodes.

Each side pushes the process back along a direction, just hard enough to keep it inside. A Neumann
side pays its flux for the push, a periodic side moves the process across instead, and beyond a
free side u goes on straight.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..._callbacks import Callback, evaluate, evaluate_or_nan
from ..boundary.neumann import LEAST_CROSSING, TRAPPING, neumann_data, tangent_direction
from ..grids.cut_grid import CutGrid
from ..grids.differences import Differences
from ..grids.grid import Grid, Stencil
from ..problems.conditions import Condition, Dirichlet, Free, Neumann, Periodic
from ..problems.hjb import Problem
from ..problems.jets import upper_triangle
from .actions import Actions
from .jumps import Jumps
from .sides import GridSides

#: In a corner each side's push may call for another by its neighbour, this many times at most.
_MOST_SWEEPS = 50
#: In time, the slope at a free side is that over a cell, but within these shares of the domain.
_SECANT, _LONGEST_SECANT = 0.02, 0.1


@dataclass(frozen=True, eq=False)
class Reflected:
    """This is what the sides make of some actions."""

    actions: Actions
    across: Jumps  #: to the other side of a periodic domain
    outflow: Array  #: ``(d, n)``: the drift that leaves by a free side


class Walls:
    """The walls apply the boundary conditions to the actions at the boundary nodes.

    The last axis of each array is for the boundary nodes, and the one before for their sides. A
    node with fewer sides than others has zeros for the rest.
    """

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.grid, contacts = grid, grid.contacts
        self.sides = GridSides(problem, grid)
        self._slots: tuple[Array, Array] = contacts.ranks, self.places(contacts.nodes)
        self._shape = contacts.ranks.max() + 1, len(grid.boundary)
        self.normals = self._spread(contacts.normals)
        self.side_normals = self._spread(contacts.side_normals)
        self.depths = self._spread(grid.depths, 1)
        #: The number of each side's condition. Where two meet, a Dirichlet condition wins.
        self.numbers = self._spread(self._condition_numbers(), -1).astype(int)
        self.payoffs = self._payoffs()
        data = self._spread(self._reflection_data())
        self.absorption, self.directions, self.flux = data[0], data[1:-1], data[-1]

    def places(self, nodes: Array) -> Array:
        return np.searchsorted(self.grid.boundary, nodes)

    def has(self, *kinds: type[Condition]) -> Array:
        """Tell which sides of each boundary node have one of these conditions."""
        is_wanted = [isinstance(condition, kinds) for condition in self.sides.conditions]
        return np.array([*is_wanted, False])[self.numbers]

    @cached_property
    def is_free(self) -> Array:
        return self.has(Free)

    @cached_property
    def _is_periodic(self) -> Array:
        return self.has(Periodic)

    def trapping_corners(self) -> Array:
        """Return the nodes at which each of two sides pushes the process back into the other."""
        is_wall = self.has(Neumann)
        into = np.einsum("irn,isn->rsn", self.directions * is_wall, self.normals * is_wall)
        into = np.minimum(into, 0)
        return self.grid.boundary[(into * into.swapaxes(0, 1) > TRAPPING).any(axis=(0, 1))]

    def _spread(self, values: Array, missing: float = 0) -> Array:
        spread = np.full([*values.shape[:-1], *self._shape], float(missing))
        spread[..., self._slots[0], self._slots[1]] = values
        return spread

    def _condition_numbers(self) -> Array:
        choice = self.sides.choice
        is_exit = np.array([isinstance(item, Dirichlet) for item in self.sides.conditions])
        return choice[is_exit[choice].argmax(axis=0), np.arange(len(choice[0]))]

    def _payoffs(self) -> Array:
        """Return g at the boundary nodes, or the mean of those that meet at one."""
        sums, counts = np.zeros((2, self._shape[1]))
        for number, condition in enumerate(self.sides.conditions):
            facets, contacts = np.nonzero(self.sides.choice == number)
            if isinstance(condition, Dirichlet) and contacts.size:
                places, first = np.unique(self._slots[1][contacts], return_index=True)
                probes = self.grid.contacts.probes[:, facets[first], contacts[first]]
                sums[places] += _payoff(
                    condition.g, self.grid.x[:, self.grid.boundary[places]], probes
                )
                counts[places] += 1
        return sums / np.maximum(counts, 1)

    def _reflection_data(self) -> Array:
        """Return for each contact the absorption, the direction and the flux of a unit push."""
        grid, contacts = self.grid, self.grid.contacts
        spacing, own = grid.spacing[:, contacts.nodes], contacts.side_normals[0]
        # This is the normal in the units of a cell, so that the user's units do not matter.
        across = spacing**2 * contacts.normals
        data = np.pad(across / (across * contacts.normals).sum(axis=0), ((1, 1), (0, 0)))
        is_corner = (np.abs(self.side_normals[0].sum(axis=1)[:, self._slots[1]] - own) > 0).any(0)
        x = np.where(is_corner, contacts.probes[:, 0], grid.x[:, contacts.nodes])
        numbers = self.numbers[self._slots]
        for number, condition in enumerate(self.sides.conditions):
            some = np.flatnonzero(numbers == number)
            if not (isinstance(condition, Neumann) and some.size):
                continue
            given, normals = neumann_data(condition, x[:, some], own[:, some]), own[:, some]
            crossing, units = (given[1:-1] * normals).sum(axis=0), grid.extents[:, None]
            sizes = np.linalg.norm([given[1:-1] / units, normals * units], axis=1).prod(axis=0)
            if (is_tangent := np.abs(crossing) <= LEAST_CROSSING * sizes).any():
                raise tangent_direction(x[:, some[is_tangent.argmax()]])
            data[:, some] = given / crossing
            if condition.direction is None:
                data[1:-1, some] = contacts.normals[:, some]
        return data

    @cached_property
    def _beyond(self) -> tuple[Stencil, Array]:
        """Return the points a cell beyond the periodic sides, and that cell's depth."""
        grid, is_periodic = self.grid, self._is_periodic
        images = (grid.x[:, None, grid.boundary] + self._spread(self.sides.shifts))[:, is_periodic]
        depths = np.ones(self._shape)
        depths[is_periodic] = np.linalg.norm(
            self.normals[:, is_periodic] * grid.spacing_at(images), axis=0
        )
        found = grid.stencil(images + (depths * self.directions)[:, is_periodic], anywhere=True)
        nodes = np.zeros((len(found.nodes), *self._shape), dtype=int)
        weights = np.zeros(nodes.shape)
        nodes[:, is_periodic], weights[:, is_periodic] = found.nodes, found.weights
        return Stencil(nodes, weights), depths

    @cached_property
    def _push_per_noise(self) -> Array:
        """Return the push that a second difference across a side gives, for a noise of one."""
        speeds = 2.0 * self.has(Neumann)
        if self._is_periodic.any():
            speeds += 2 * self._is_periodic * self.depths / (self.depths + self._beyond[1])
        # Two sides that are nearly one share the work.
        cosines = np.einsum("irn,isn->rsn", self.normals, self.normals)
        return speeds / np.maximum(np.maximum(cosines, 0).sum(axis=0), 1)

    def outward(self, places: Array, actions: Actions) -> tuple[Array, Array]:
        """Return the speeds with which the drift and the noise cross each side.

        At a re-entrant corner, a drift must cross both sides to leave.
        """
        drift = np.einsum("sirn,in->srn", self.side_normals.take(places, axis=-1), actions.b)
        noise = np.einsum("krn,kn->rn", self._across.take(places, axis=-1), actions.upper)
        return drift.min(axis=0), noise

    @cached_property
    def _across(self) -> Array:
        """Return the factors of A's upper triangle in the speed of the noise."""
        normals, pairs = self.side_normals, upper_triangle(self.grid.dimension)
        products = [normals[:, i] * normals[:, j] * (1 if i == j else 2) for i, j in pairs]
        return np.mean(products, axis=1) / self.depths

    def leaving_jets(self, side: int | Array, places: Array) -> Array:
        """Return the jets on which L gives the sum of the two speeds across a side."""
        return self._leaving_jets[:, side, places]

    @cached_property
    def _leaving_jets(self) -> Array:
        normals = self.side_normals[0]
        second = [normals[i] * normals[j] / self.depths for i, j in upper_triangle(len(normals))]
        return np.array([np.zeros(self._shape), *normals, *second])

    def reflected(self, places: Array, actions: Actions, noise: Array) -> Reflected:
        """Push some actions back into the domain. ``noise`` is as :meth:`outward` gives it."""
        actions, directions = actions.copy(), self.directions.take(places, axis=-1)
        pushes = self._pushes(places, actions.b, noise * self._push_per_noise[:, places])
        outflow = self._outflow(places, actions, pushes)
        actions.b[:] -= (pushes * directions).sum(axis=1)
        actions.c[:] += (pushes * self.absorption[:, places]).sum(axis=0)
        actions.f[:] -= (pushes * self.flux[:, places]).sum(axis=0)
        if not isinstance(self.grid, CutGrid):
            is_along = np.asarray(~self.normals.take(places, axis=-1).any(axis=1))
            actions.upper[:] *= [
                is_along[i] & is_along[j] for i, j in upper_triangle(len(is_along))
            ]
        across = Jumps.joined([])
        if self._is_periodic.any():
            beyond, depths = self._beyond
            rates = pushes / depths[:, places] * beyond.weights[..., places]
            across = Jumps.of(np.arange(len(places)), beyond.nodes[..., places], rates)
        return Reflected(actions, across, (outflow * directions).sum(axis=1))

    def _outflow(self, places: Array, actions: Actions, pushes: Array) -> Array:
        """Return the speeds with which the process leaves by the free sides.

        In a corner, an oblique reflection may push it out too. That push grows as the cells shrink,
        and with the slope from inside, u would grow as fast. So it is reflected back.
        """
        outflow = pushes * self.is_free[:, places]
        if (some := np.flatnonzero(outflow.any(axis=0) & self._reflects[places])).size:
            drift = self.outward(places[some], actions[some])[0]
            own = np.maximum(drift, 0) / self._crossings[0][:, places[some]]
            outflow[:, some] = np.minimum(outflow[:, some], own)
        return outflow

    def turned_back(self, places: Array, actions: Actions, noise: Array) -> Array:
        """Return the speeds across the free sides that :meth:`_outflow` reflects back."""
        pushes = self._pushes(places, actions.b, noise * self._push_per_noise[:, places])
        return pushes * self.is_free[:, places] - self._outflow(places, actions, pushes)

    @cached_property
    def _reflects(self) -> Array:
        return np.asarray(self.has(Neumann, Periodic).any(axis=0))

    @cached_property
    def _crossings(self) -> Array:
        """Return how far a unit push moves the process across each side."""
        return np.maximum((self.side_normals * self.directions).sum(axis=1), LEAST_CROSSING)

    def _pushes(self, places: Array, b: Array, least: Array) -> Array:
        """Return pushes of at least that size which leave no drift outward.

        This is a small complementarity problem at each node, for projected Gauss–Seidel.
        """
        normals, directions, crossings = (
            array.take(places, axis=-1)
            for array in (self.side_normals, self.directions, self._crossings)
        )
        pushes, b = least.copy(), b - (least * directions).sum(axis=1)
        for _ in range(_MOST_SWEEPS):
            before = pushes.copy()
            for side in range(len(pushes)):
                excess = ((normals[:, :, side] * b).sum(axis=1) / crossings[:, side]).min(axis=0)
                change = np.maximum(excess, least[side] - pushes[side])
                pushes[side] += change
                b -= change * directions[:, side]
            if (np.abs(pushes - before) <= 1e-9 * pushes.sum(axis=0)).all():
                break
        return pushes

    def inner_slopes(self, u: Array) -> Array:
        """Return for the nodes on free sides the gradient of u, by secants inside the domain.

        A time step takes it from the step before. If a secant ended at the node itself, a ripple
        along the side would feed on its own slope, and grow.
        """
        nodes, (near, far), inverses = self._secants
        slopes = np.zeros_like(self.grid.x)
        rises = (near(u) - far(u)).reshape(-1, len(nodes))
        slopes[:, nodes] = np.einsum("nis,sn->in", inverses, rises)
        return slopes

    @cached_property
    def _secants(self) -> tuple[Array, list[Stencil], Array]:
        """Return the free nodes, two points inside for each side, and the maps to gradients.

        The maps act on the differences of u between those two points.
        """
        grid, places = self.grid, np.flatnonzero(self.is_free.any(axis=0))
        nodes, units = grid.boundary[places], grid.extents[:, None, None]
        widths = np.linalg.norm(self.normals[..., places] * units, axis=0)
        depths = np.clip(self.depths[:, places], _SECANT * widths, _LONGEST_SECANT * widths)
        inward = -depths * (self.directions * self.is_free)[..., places]
        starts = grid.x[:, None, nodes]
        near, far = (
            grid.stencil((starts + n * inward).reshape(grid.dimension, -1), anywhere=True)
            for n in (1, 2)
        )
        # In a sharp corner such a point is outside, and the nearest one inside stands for it.
        steps = (near(grid.x) - far(grid.x)).reshape(inward.shape) / units
        inverses = np.linalg.pinv(steps.T, rcond=0.1) / units[:, 0]
        inverses[np.abs(steps).max(axis=(0, 1)) < _SECANT / 10] = 0
        return nodes, [near, far], inverses

    def outer_gradients(self, side: Array, places: Array, differences: Differences) -> Array:
        """Return the gradients that a process sees which crosses a side that is no barrier."""
        nodes = self.grid.boundary[places]
        u, gradient = differences.u[nodes], differences.gradient[:, nodes]
        slopes = np.where(
            self.has(Dirichlet)[side, places],
            (self.payoffs[places] - u) / self.depths[side, places],
            self.flux[side, places] - self.absorption[side, places] * u,
        )
        if self._is_periodic.any():
            beyond, depths = self._beyond
            there = Stencil(beyond.nodes[:, side, places], beyond.weights[:, side, places])
            rises = (there(differences.u) - u) / depths[side, places]
            slopes = np.where(self._is_periodic[side, places], rises, slopes)
        inner = (self.directions[:, side, places] * gradient).sum(axis=0)
        return gradient + (slopes - inner) * self.normals[:, side, places]


def _payoff(g: Callback, x: Array, nearby: Array) -> Array:
    """Return g at ``x``. At a singular point it may be undefined, and is then taken nearby."""
    g = 0 if g is None else g
    return evaluate(g, "g", (), np.where(np.isfinite(evaluate_or_nan(g, "g", x)), x, nearby))
