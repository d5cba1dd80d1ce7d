"""The law of the controlled state, as the user gets it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from operator import index
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, format_point, plain
from ..._callbacks import Callback, evaluate, evaluate_or_nan
from ..._stored import State, Stored
from ..._warnings import warn
from ..grids.cell_means import cell_means
from ..grids.cells import densities
from ..grids.differences import limited_second
from ..grids.domain import restored_grid
from ..grids.grid import Grid
from ..problems.accuracy import AccuracyWarning
from ..problems.box import as_states
from ..process.laws import Laws
from ..process.policies import LEAST_MASS
from . import process_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: An error is relative to the mean of |function|, but to no less than this share of its mean over
#: the domain, since a function may vanish just where the mass is.
_NEGLIGIBLE = 1e-3
#: The density is warned of if the moments have this error, in the law's own units.
_SMEARED = 0.1
#: A function is averaged over each cell at the points of a lattice rule, of which no two have a
#: coordinate in common. That places a jump well even if it runs along an axis.
_LATTICE = (np.outer([1, 12, 7], np.arange(31)) + 15) % 31 / 31 - 15 / 31


class Distribution(Stored, stored_as="hjb.Distribution"):
    """This is the law of the controlled state, which :meth:`Solution.distribution` returns.

    With regimes, ``law[i]`` is the part of it in regime i, whose mass is the chance to be there.
    """

    def __init__(self, laws: Laws, tolerance: float) -> None:
        self._laws, self._tolerance = laws, tolerance

    def _state(self) -> State:
        grids = [grid.state() for grid in self._laws.grids]
        return vars(self._laws) | {"grids": grids, "tolerance": self._tolerance}

    def _restore(self, state: State) -> None:
        grids = [restored_grid(grid) for grid in state["grids"]]
        laws = Laws(state["levels"], grids, state["masses"], state["weights"], state["error"])
        Distribution.__init__(self, laws, state["tolerance"])

    def __len__(self) -> int:
        return len(self._laws.masses[-1])

    def __getitem__(self, regime: int) -> Distribution:
        masses = [own[[index(regime)]] for own in self._laws.masses]
        return Distribution(replace(self._laws, masses=masses), self._tolerance)

    def __iter__(self) -> Iterator[Distribution]:
        return (self[regime] for regime in range(len(self)))

    def __repr__(self) -> str:
        regimes = f", {len(self)} regimes" if len(self) > 1 else ""
        return f"<Distribution: mass {self.mass:.4g}, {self._laws.grids[-1].size} nodes{regimes}>"

    @property
    def mass(self) -> float:
        """This is the chance that the process has not exited, stopped or been absorbed."""
        return float(
            np.clip(self._laws.limit(np.array([own.sum() for own in self._laws.masses])), 0, 1)
        )

    def expect(self, function: Callback) -> float | Array:
        """Return the integral of a function against the law, which is not divided by the mass.

        If its estimated error is beyond 1% of the integral of its absolute value, there is an
        :class:`AccuracyWarning`.

        Parameters
        ----------
        function : function of x
            Takes points ``(d, n)`` to values ``(n,)``, or to several rows of them.

        Examples
        --------
        >>> from skfem_vem.hjb import Box, LinearProblem, Neumann, solve_to_tolerance
        >>> queue = LinearProblem(A=0.5, b=-1, c=1, f=-1, boundary=[Neumann()])
        >>> law = solve_to_tolerance(queue, Box((0, 10))).distribution()
        >>> print(f"{law.expect(lambda x: x[0]):.2f} {law.expect(lambda x: x[0] > 1):.2f}")
        0.50 0.14
        """
        shape = self._shape_of(function)
        if not shape:
            return self._expect(function)
        entries = [self._expect(partial(_entry, function, entry)) for entry in np.ndindex(shape)]
        return np.reshape(entries, shape)

    def _shape_of(self, function: Callback) -> tuple[int, ...]:
        """Return the axes that a function's values have before those of the points."""
        if not callable(function):
            return ()
        grid = self._laws.grids[0]
        with np.errstate(all="ignore"):
            shape = np.shape(_stacked(function(grid.x[:, ~grid.is_boundary])))[:-1]
        return () if shape == (1,) else shape

    def _expect(self, function: Callback) -> float:
        laws = self._laws
        values = [_means_of(function, grid) for grid in laws.grids]
        sums = np.array(
            [own.sum(axis=0) @ row for own, row in zip(laws.masses, values, strict=True)]
        )
        found, error = laws.limit_and_error(sums)
        last = values[-1]
        found = float(np.clip(found, self.mass * last.min(), self.mass * last.max()))
        size = _size_of(last, laws.masses[-1].sum(axis=0), laws.grids[-1])
        if error > self._tolerance * size:
            warn(
                f"The expectation {found:.4g} may be off by {error:.0e}, since the grids for "
                "the law do not resolve this function. Compare it with paths from simulate.",
                AccuracyWarning,
            )
        return found

    def density(self, points: ArrayLike) -> Array:
        """Return the density. A point mass shows as a spike that is as narrow as the grid.

        Parameters
        ----------
        points : (d, ...)
            Inside the domain.

        Examples
        --------
        >>> from skfem_vem.hjb import Box, LinearProblem, Neumann, solve_to_tolerance
        >>> queue = LinearProblem(A=0.5, b=-1, c=1, f=-1, boundary=[Neumann()])
        >>> law = solve_to_tolerance(queue, Box((0, 10))).distribution()
        >>> law.density([0, 1]).round(2).tolist()
        [2.0, 0.27]
        """
        self._warn_if_smeared()
        grid = self._laws.grids[-1]
        x = as_states(points, grid.dimension)
        return grid.stencil(x.reshape(len(x), -1))(self._densities.sum(axis=0)).reshape(x.shape[1:])

    def _warn_if_smeared(self) -> None:
        if (error := self._laws.error) > _SMEARED:
            warn(
                f"The density is not resolved: its mean or its variance may be off by {error:.0%} "
                "of its width. With little noise the grid smears it, so use simulate instead.",
                AccuracyWarning,
            )

    @cached_property
    def _densities(self) -> Array:
        return densities(self._laws.grids[-1], self._laws.masses[-1])

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the density, and return the axes.

        On a line, each regime has a curve, and a point mass is a stem with its size. In space the
        density is integrated over the last axis.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.
        options
            Go to matplotlib's ``tripcolor``, or on a line to its ``plot``.

        Examples
        --------
        >>> from skfem_vem.hjb import Box, LinearProblem, Neumann, solve_to_tolerance
        >>> queue = LinearProblem(A=0.5, b=-1, c=1, f=-1, boundary=[Neumann()])
        >>> ax = solve_to_tolerance(queue, Box((0, 10))).distribution().plot()
        """
        self._warn_if_smeared()
        return process_plots.law(self._laws, ax, options)


def _size_of(values: Array, masses: Array, grid: Grid) -> float:
    """Return the integral of |values|, or more if they are zero where nearly all of the mass is."""
    sizes, masses = np.abs(values), masses + 1e-300
    concerned = masses[sizes > 0].sum() + 1e-300
    least = _NEGLIGIBLE * max(masses.sum(), LEAST_MASS) * (grid.volumes @ sizes)
    return float(max((masses @ sizes) * max(LEAST_MASS / concerned, 1), least))


def _entry(function: Callback, entry: tuple[int, ...], x: Array) -> Array:
    return np.asarray(_stacked(function(x)))[entry]


def _stacked(values: Any) -> Any:
    """Return a list of rows as an array. A number among them stands for a constant row."""
    if isinstance(values, list | tuple):
        return np.array(np.broadcast_arrays(*map(_stacked, values)))
    return values


def _means_of(function: Callback, grid: Grid) -> Array:
    """Return a function's means over the cells, or where it is smooth its values at the nodes.

    Like log x, it may be undefined on the boundary.
    """

    def values(x: Array) -> Array:
        return plain(evaluate_or_nan(function, "function", x), "function", float)

    means = cell_means(values, grid, _LATTICE[: grid.dimension])
    if (some := np.flatnonzero(~np.isfinite(means))).size:
        if not grid.is_boundary[some].all():
            place = grid.x[:, some[~grid.is_boundary[some]][0]]
            raise ValueError(f"function is not finite near x = {format_point(place)}.")
        x = 0.75 * grid.x[:, some] + 0.25 * grid.x[:, grid.nearest_inner[some]]
        means[some] = evaluate(function, "function", (), x)
    curvatures = [limited_second(grid, means, axis) for axis in range(grid.dimension)]
    return means - ~grid.is_boundary * (curvatures * grid.lengths.min(axis=0) ** 2).sum(axis=0) / 24
