"""A result of the monotone scheme, with its estimated error and its warnings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import linalg

from ..._arrays import Array, format_point
from ..._warnings import Finding
from ..boundary.neumann import trapping_corner
from ..controls.operators import operator_of
from ..grids.function import Extrapolated
from ..grids.grid import Grid
from ..monotone.feedback import stopped_shares
from ..monotone.policy_iteration import Norm, largest
from ..monotone.result import GridResult
from ..problems.accuracy import AccuracyWarning
from ..solution.grid_solution import GridSolution
from ..solution.grid_value_function import GridValueFunction
from .task import Task

#: A mean over the domain is taken at so many points.
POINTS = 4000
#: The search for the best control is checked at so many nodes.
_CHECKED = 200
#: The share of the domain that a comparison leaves out.
_LEFT_OUT = 0.02


def root_mean_square(values: Array, shares: Array) -> float:
    # Unlike a plain sum of squares, this norm does not overflow.
    return float(linalg.norm(np.sqrt(shares) * values))


def points_and_norm(grid: Grid, at: Array | None) -> tuple[Array, Norm]:
    """Return the points at which results are compared, and the norm for values at them."""
    if at is not None:
        return at, largest
    x, shares = grid.random_points(POINTS)
    return x, lambda values: root_mean_square(values, shares)


@dataclass(frozen=True, eq=False)
class GridEstimate:
    """This is a result on a grid. Its error is infinite until there are enough grids to tell."""

    function: GridValueFunction
    solution: GridSolution
    inner_nodes: Array  #: some at which the process goes on
    traps: Array  #: the corners from which it cannot get away
    size: float  #: of u
    size_of_constant: float  #: for the long run
    point: Array  #: where the error is largest
    error: float = inf
    relative: float = inf  #: the error over the size, or that of the constant if it is more
    remainder: float = 0.0  #: the part of the error that finer grids do not remove
    is_steady: bool = True  #: as for an :class:`Extrapolation`
    #: If the free sides matter too much to be a part of the error, how much, and where most.
    cut: tuple[float, Array] | None = None

    @classmethod
    def of(
        cls,
        task: Task,
        result: GridResult,
        values: Extrapolated,
        constant: float,
        errors_by_cut: Array,
        at: Array | None,
    ) -> GridEstimate:
        """Return the result with these ``values``, and no estimate yet."""
        last, grid, time = result.last, result.grid, None if task.times is None else task.times[1]
        function = GridValueFunction(
            task.problem_at(time), values, stopped_shares(last), result.cutoff, errors_by_cut
        )
        solution = GridSolution(function, last.history, constant if task.ergodic else None, time)
        nodes = np.flatnonzero(last.system.goes_on & ~grid.is_boundary)
        nodes = nodes[:: 1 + len(nodes) // _CHECKED].copy()
        traps = last.system.chain.walls.trapping_corners()
        x, norm = points_and_norm(grid, at)
        sizes = np.abs(values(x, anywhere=True))
        of_constant = last.size_of_constant + 1e-300 if task.ergodic else inf
        return cls(function, solution, nodes, traps, norm(sizes), of_constant, x[:, sizes.argmax()])

    @property
    def unknowns(self) -> int:
        return self.function.grid.size

    def gap(
        self, values: Callable[[Array], Array], at: Array | None, margin: float = 1
    ) -> tuple[float, Array]:
        """Return how far a function is from this one, and where it is farthest.

        What the free sides may have changed does not count, times a ``margin``. Over the domain, a
        small part is left out, as a scheme may skip a thin boundary layer.
        """
        x, shares = self.function.grid.random_points(POINTS) if at is None else (at, None)
        gaps = np.abs(values(x) - self.function.values(x, anywhere=True))
        cuts = self.function.grid.stencil(x, anywhere=True)(self.function.errors_by_cut)
        gaps = np.maximum(gaps - margin * cuts, 0)
        if shares is None:
            return float(gaps.max()), x[:, gaps.argmax()]
        order = np.argsort(-gaps)
        kept = order[np.cumsum(shares[order]) > _LEFT_OUT]
        return root_mean_square(gaps[kept], shares[kept]), x[:, kept[0]]

    def check(self) -> Iterator[Finding]:
        """Refuse a wrong maximizer, and find what the estimate leaves out."""
        yield from self._check_search()
        if self.traps.size:
            yield trapping_corner(self.function.grid.x[:, self.traps[0]])
        if self.cut is not None:
            yield Finding(
                "Free side",
                f"From {format_point(self.cut[1])} the process reaches a Free side, beyond which "
                f"the problem gives no values. That may change u by about {self.cut[0]:.0e}, which "
                "the estimate of the error leaves out. Enlarge the domain, or give that side a "
                "condition.",
                AccuracyWarning,
            )

    def _check_search(self) -> Iterator[Finding]:
        problem, fine = (
            self.function.cutoff.bounded(self.function.problem),
            self.function.function.fine,
        )
        operator = operator_of(problem, None, extents=fine.grid.extents)
        if self.inner_nodes.size and not operator.is_linear:
            x, jets = fine.grid.x[:, self.inner_nodes], fine.jets[:, self.inner_nodes]
            found = operator(x, jets)
            # At a few nodes, as beside a kink, the differences may have the wrong signs.
            if (found.unbounded > 0).mean() > 0.05:
                found.require_bounded(x)
            yield from operator.check(x, jets)
