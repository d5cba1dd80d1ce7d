"""Where the error at some points comes from: truncation errors times the time spent at each node."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..controls.operators import operator_of
from ..grids.differences import Differences, second
from ..grids.grid import Grid
from .chain import GOES_ON
from .jumps import degeneracy
from .solve import GridResult, Snapshot
from .system import PolicySystem

#: Beyond a free side, u is thought to bend as it does over this share of the domain inside it.
_DEPTH = 0.1


@dataclass(frozen=True, eq=False)
class ErrorSources:
    by_axis: Array  #: ``(d, N)``: what the spacing along each axis at each node contributes
    #: What the arms for a nearly singular diffusion contribute. Stretching only makes that worse.
    by_arms: float
    #: For each boundary node, what cutting the domain off at a free side may contribute.
    by_cut: Array

    @classmethod
    def of(cls, result: GridResult, weights: Array) -> ErrorSources:
        """The error is that of the mean of u with these weights at the nodes."""
        grid = result.grid
        by_axis, by_cut = weights * _interpolation(grid, result.u), np.zeros(len(grid.boundary))
        by_arms = 0.0
        for snapshot, system, occupation in _occupations(result, weights):
            errors = _truncation(system, snapshot.u)
            if snapshot.policy.actions.off_diagonal.any():
                beyond = np.maximum(_of_long_arms(system, snapshot.u) - errors.sum(axis=0), 0)
                shares = degeneracy(snapshot.policy.actions.A)
                errors += (1 - shares) * beyond / grid.dimension
                by_arms += float(occupation @ (shares * beyond))
            by_axis += occupation * errors
            if system.chain.walls.is_free.any():
                by_cut += occupation[grid.boundary] * _left_out(system, snapshot.u)
        return cls(by_axis, by_arms, by_cut)

    @property
    def total(self) -> float:
        """The error that finer grids remove."""
        return float(self.by_axis.sum() + self.by_arms)


def _occupations(
    result: GridResult, weights: Array
) -> Iterator[tuple[Snapshot, PolicySystem, Array]]:
    """Follow the process through the snapshots, the latest of which is where it starts."""
    for snapshot in reversed(result.snapshots):
        system = result.last.system
        if system.inertia:
            system = PolicySystem(snapshot.chain, snapshot.policy, 1 / snapshot.duration)
        occupation = system.occupation(weights)
        yield snapshot, system, occupation
        weights = occupation * system.goes_on * system.inertia


def _interpolation(grid: Grid, values: Array) -> Array:
    """Return the mean error of a linear interpolant along each axis."""
    bends = [second(grid, values, axis) for axis in range(grid.dimension)]
    return np.abs(bends) * grid.spacing**2 / 12


def _truncation(system: PolicySystem, u: Array) -> Array:
    grid, actions = system.chain.grid, system.policy.actions
    found, drifts, noises = (
        np.empty_like(grid.x),
        np.abs(actions.b) * grid.spacing,
        actions.diagonal,
    )
    for axis, (drift, noise) in enumerate(zip(drifts, noises, strict=True)):
        bend = second(grid, u, axis)
        before, after = bend[grid.neighbours[:, axis]]
        found[axis] = (
            np.maximum(drift / 2 - noise, 0) * np.abs(bend)
            + drift * np.abs(after - before) / 12
            + noise * np.abs(after - 2 * bend + before) / 12
        )
    # A process that rests or stops can do so at a node only, and the best place lies between them.
    rests = system.jumping < system.discount + system.inertia
    if not system.inertia:
        found += rests * _interpolation(grid, actions.f)
    stops = system.policy.stops != GOES_ON
    return np.where(stops, _interpolation(grid, u), found * system.goes_on)


def _of_long_arms(system: PolicySystem, u: Array) -> Array:
    """Return how far the chain's L u is from that of the most compact differences."""
    grid, actions = system.chain.grid, system.policy.actions
    compact = actions.terms(Differences(grid, u).jets)[1:].sum(axis=0)
    return np.abs(system.rates @ u - system.jumping * u - compact) * (
        system.goes_on & ~grid.is_boundary
    )


def _left_out(system: PolicySystem, u: Array) -> Array:
    """Return what L u - f loses at the free sides, where u is straight and controls are barred."""
    chain, grid = system.chain, system.chain.grid
    walls, found = chain.walls, np.zeros(len(grid.boundary))
    sides, places = np.nonzero(walls.is_free & system.goes_on[grid.boundary])
    nodes, normals = grid.boundary[places], walls.normals[:, sides, places]
    actions, x = system.policy.actions[nodes], grid.x[:, nodes]
    depths = _DEPTH * np.linalg.norm(normals * grid.extents[:, None], axis=0)
    steps = depths * walls.directions[:, sides, places]
    inside = [grid.stencil(x - count * steps, anywhere=True)(u) for count in (1, 2)]
    bends = np.abs(u[nodes] - 2 * inside[0] + inside[1]) / depths**2
    noise = np.einsum("in,ijn,jn->n", normals, actions.A, normals)
    outflow = np.maximum((system.outflow[:, places] * normals).sum(axis=0), 0)
    np.add.at(found, places, (noise + outflow * depths) * bends)
    if not chain.is_game and not chain.is_linear:
        player, jets = chain.players[0], Differences(grid, u).jets[:, nodes]
        best = operator_of(chain.problem, None, extents=grid.extents)(player.x[:, nodes], jets)
        lead = chain.sign * (best.value - actions.terms(jets).sum(axis=0) + actions.f)
        leaving = np.array([walls.leaving_jets(side, places) for side in range(len(walls.depths))])
        speeds = (best.row * leaving[sides, :, np.arange(len(sides))].T).sum(axis=0)
        is_barred = (
            speeds
            > player.leaving.allowance[sides, places] + player.leaving.rounding[sides, places]
        )
        np.add.at(found, places, is_barred * np.maximum(lead, 0))
    return found
