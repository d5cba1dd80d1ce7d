"""The law of the chain in the long run, and whether there is a single one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import diags

from ..._arrays import Array, format_point
from ..monotone.chain import Chain
from ..monotone.generator import Generator
from ..monotone.result import Snapshot
from ..monotone.system import PolicySystem
from ..problems.conditions import StateConstraint
from .forward import ForwardStep, GridLaw
from .policies import Start

#: The long run is so many steps, in each of which the process could cross the domain so often.
#: Longer ones would be lost to rounding.
_STEPS, _CROSSINGS = 3, 1e6
#: Noise that dies out at a side with more than this power of the distance never gets there. For a
#: price the power is two, and for a square-root process, which may get there, it is one.
_FELLER = 1.5
#: Long-run means are the same within this share of their range, and within so many cells.
_SAME, _CELLS = 0.01, 2
#: A process counts as ending if less than this chance is left of its going on for ever, or
#: if a further step takes this share of what is left.
_ENDS = 1e-3
#: The time to forget the start is the scheme's if it grows with this power of the number of lines.
_WITH_THE_GRID = 0.75


class LongRun:
    """Very long implicit steps leave what the generator's null space has of the starting law."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._grid, self._frequency = snapshot.chain.grid, snapshot.chain.frequency
        generator = snapshot.chain.generator(snapshot.policy, None)
        length = _CROSSINGS / self._frequency
        step = ForwardStep(snapshot, generator, length)
        self._step = ForwardStep(snapshot, _without_unreachable(generator, step), length)

    def law(self, masses: Array) -> GridLaw:
        later = masses.ravel()
        for _ in range(_STEPS):
            later = self._step(later)
        at_cut = self._step.by_regime(later * self._step.is_cut)
        return GridLaw(later.reshape(masses.shape), later.reshape(masses.shape), at_cut)

    def require_survivors(self, law: GridLaw) -> None:
        """Raise an error if nothing is left of a law, or if it is still losing mass."""
        step, mass = self._step, law.masses.sum()
        if mass >= _ENDS and step(law.masses.ravel()).sum() >= (1 - _ENDS) * mass:
            return
        ways = {
            "exits by a Dirichlet side": step.ends.any(),
            "is stopped": (~step.goes_on & ~step.ends).any(),
            "is absorbed by a wall": (step.goes_on & (step.discount > 0)).any(),
        }
        raise ValueError(
            "There is no law in the long run, since the process ends: sooner or later it "
            f"{' or '.join(way for way, happens in ways.items() if happens)}. Pass start and time "
            "for its law until then."
        )

    def require_settled(self, law: GridLaw) -> None:
        """Raise an error if a further step would still move the mean or the regimes' shares."""
        grid = self._grid
        change = self._step(law.masses.ravel()).reshape(law.masses.shape) - law.masses
        changes = np.r_[grid.x @ change.sum(axis=0) / grid.extents, change.sum(axis=1)]
        if np.abs(changes).max() > _ENDS * law.masses.sum():
            raise ValueError(
                "The law has not settled after a time in which the process could cross the domain "
                "millions of times, as with very rare switches or escapes. Pass start and time."
            )

    def require_single(self, masses: Array) -> None:
        """Raise an error if the long run depends on where among these ``masses`` it has started.

        Starts on a single line do not count, as those are an unstable equilibrium or lead to one.
        """
        grid, starts = self._grid, np.flatnonzero(masses)
        x = np.tile(grid.x, len(masses))
        regimes = np.repeat(np.eye(len(masses)), grid.size, axis=1)
        offsets = (x - x.min(axis=1, keepdims=True)) / grid.extents[:, None]
        # Rounding acts like a small chance of ending, which leaves these ratios as they are.
        survival = self._means(np.ones(x.shape[1]))[starts]
        means = np.array([self._means(row)[starts] for row in (*offsets, *offsets**2, *regimes)])
        means = np.vstack([means / np.maximum(survival, _ENDS), survival > 0.5])
        typical = np.abs(means - np.median(means, axis=1, keepdims=True)).sum(axis=0).argmin()
        ends = x.min(axis=1, keepdims=True) + grid.extents[:, None] * means[: grid.dimension]
        cells = grid.spacing_at(ends[:, [typical]]) / grid.extents[:, None]
        allowed = np.full(len(means), _SAME)
        allowed[: 2 * grid.dimension] += _CELLS * np.r_[cells, 2 * cells][:, 0]
        gaps = (np.abs(means - means[:, [typical]]) / allowed[:, None]).max(axis=0)
        if (gaps > 1).mean() <= _CELLS / min(grid.shape):
            return
        fates = []
        for place in (typical, gaps.argmax()):
            regime, node = divmod(starts[place], grid.size)
            where = f"x = {_rough(grid.x[:, node])}" + (f" in regime {regime}" * (len(masses) > 1))
            if survival[place] <= 0.5:
                fates.append(f"from {where} it ends")
                continue
            fates.append(f"from {where} its mean tends to {_rough(ends[:, place])}")
            if len(masses) > 1:
                shares = means[2 * grid.dimension : -1, place]
                fates[-1] += f" with the shares {_rough(shares)} of the regimes"
        raise ValueError(
            "There is no single law in the long run, since the process never forgets its start: "
            f"{fates[0]}, but {fates[1]}. Pass start for the law that follows from one point."
        )

    def require_own_mixing(
        self, law: GridLaw, coarser: LongRun, ratio: float, start: Start
    ) -> None:
        """Raise an error if it is the scheme's artificial diffusion that spreads the law.

        The time to forget the start then grows as the cells shrink, here by ``ratio``.
        """
        grid, shares = self._grid, law.masses.sum(axis=0) / law.masses.sum()
        deviations = grid.x - (grid.x @ shares)[:, None]
        if (deviations**2 @ shares <= (_CELLS**2 * grid.spacing) ** 2 @ shares).all():
            return  # A point mass may be approached ever more slowly.
        starts, regimes = [start], len(law.masses)
        if start.point is None:  # An even law might be invariant, and so tell nothing.
            starts.append(Start(grid.x[:, [np.searchsorted(np.cumsum(shares), 1 / 3)]], None))
        fine, coarse = (max(run._lag(own, regimes) for own in starts) for run in (self, coarser))
        if fine > ratio**_WITH_THE_GRID * max(coarse, 1 / self._frequency):
            raise ValueError(
                "There is no single law in the long run that a grid can tell: the process has too "
                "little noise to forget its start, as on closed orbits. Use simulate, or pass "
                "start and time."
            )

    def _lag(self, start: Start, regimes: int) -> float:
        """Return the largest integral over time of a moment's distance from its limit."""
        grid = self._grid
        first = self._step(start.masses(grid, regimes).ravel())
        change = (first - self._step(first)).reshape(regimes, -1).sum(axis=0)
        offsets = (grid.x - grid.x.min(axis=1, keepdims=True)) / grid.extents[:, None]
        return float(
            np.abs(np.vstack([offsets, offsets**2]) @ change).max() / self._step.inverse_step
        )

    def _means(self, values: Array) -> Array:
        """Return for each start the mean of a function in the long run."""
        for _ in range(_STEPS):
            values = self._step.response(self._step.inverse_step * values)
        return values


def _rough(x: Array) -> str:
    return format_point(np.array([float(f"{entry:.3g}") for entry in x.round(12)]))


def _without_unreachable(generator: Generator, system: PolicySystem) -> Generator:
    """Bar the jumps from inside onto the sides that the process never reaches.

    A price or a population never gets to zero. The chain would, some day, and stay there.
    """
    is_barred = np.concatenate([_is_unreachable(*regime) for regime in system.regimes()])
    if not is_barred.any():
        return generator
    onto = diags(1.0 * ~is_barred) @ generator.rates @ diags(1.0 * is_barred)
    return replace(generator, rates=(generator.rates - onto).tocsr())


def _is_unreachable(chain: Chain, system: PolicySystem) -> Array:
    """Tell at which nodes nothing crosses a side, while the noise beside it dies out fast."""
    grid, walls, actions = chain.grid, chain.walls, system.policy.actions
    places, own = np.arange(len(grid.boundary)), actions[grid.boundary]
    drift, noise = walls.outward(places, own)
    is_still = np.maximum(np.abs(drift), noise) <= chain.players[0].leaving.tolerance(places, own)
    sides, places = np.nonzero(is_still & (walls.numbers >= 0) & ~walls.has(StateConstraint))
    nodes, normals = grid.boundary[places], walls.normals[:, sides, places]
    inward = -walls.depths[sides, places] * walls.directions[:, sides, places]
    # At these distances the cells are narrow enough for the interpolation to show the power.
    near, far = (
        np.einsum("in,ijn,jn->n", normals, grid.stencil(x, anywhere=True)(actions.A), normals)
        for x in (grid.x[:, nodes] + 2 * inward, grid.x[:, nodes] + 4 * inward)
    )
    found = np.zeros(grid.size, dtype=bool)
    found[nodes[far > 2**_FELLER * near]] = True
    return found & system.goes_on
