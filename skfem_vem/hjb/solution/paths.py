"""Simulated paths, as the user gets them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..._arrays import Array
from ..._stored import Stored
from . import process_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Stored, stored_as="hjb.Paths"):
    """These are the n paths that :meth:`Solution.simulate` returns."""

    times: Array  #: ``(ntimes,)``: the time since the start
    states: Array  #: ``(d, ntimes, n)``. A path that has ended stays where it did.
    regimes: Array  #: ``(ntimes, n)``, all zero without regimes
    #: ``(n,)``: when each path exits, stops or is absorbed, or infinity if not within the times
    lifetimes: Array
    totals: Array  #: ``(n,)``: each path's discounted reward or cost, whose mean is u at the start
    _shifts: Array  #: ``(d, m)``: those of the periodic sides, across which a picture has no line

    def __repr__(self) -> str:
        mean, error = self.totals.mean(), self.totals.std() / len(self.totals) ** 0.5
        size = f"{len(self.totals)} until the time {self.times[-1]:.4g}"
        return f"<Paths: {size}, with the mean total {mean:.4g} ± {error:.1g}>"

    def plot(self, ax: Axes | None = None, count: int = 20, **options: Any) -> Axes:
        """Draw some of the paths, with a dot where one ends, and return the axes.

        On a line they are drawn against time, and in space by their first two coordinates.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.
        count : int
            How many of the paths to draw.
        options
            Go to matplotlib's ``plot``.

        Examples
        --------
        >>> from skfem_vem.hjb import Box, LinearProblem, solve_to_tolerance
        >>> exit_time = solve_to_tolerance(LinearProblem(A=1, f=-1), Box((0, 2)))
        >>> ax = exit_time.simulate(1, 5, seed=0).plot()
        """
        states, lifetimes = self.states[..., :count], self.lifetimes[:count]
        return process_plots.paths(self.times, states, lifetimes, self._shifts, ax, options)
