"""Where the lines of a grid go: a smooth map of each axis, with lines through given breakpoints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..._arrays import Array

#: The error is taken to fall as this power of the spacing, between upwind and central differences.
ORDER = 1.5
#: A coarsest cell is wider than another by at most this multiple of their distance.
_GRADING = 1.0
#: No cell is wider than this many times its axis's mean.
_WIDEST = 4
#: A point is worth a line of its own if it is this share of a coarsest cell from all others.
_APART = 0.5
#: At a time, an axis gains or loses at most this factor of cells to the others.
_MOST_SHIFT = 1.7
#: An axis keeps at least so many coarsest cells.
FEWEST_CELLS = 2


@dataclass(frozen=True, eq=False)
class Breakpoints:
    """These are the coordinates along one axis at which a grid must or should have lines.

    The ``needed`` ones are sorted, and include both ends. The ``wanted`` ones get a line if there
    is room.
    """

    needed: Array
    wanted: Array
    narrowest: float  #: the least share of the axis for a coarsest cell


@dataclass(frozen=True, eq=False)
class Axis:
    knots: Array  #: the ends and the middles of the coarsest cells

    @classmethod
    def graded(cls, breakpoints: Breakpoints, cells: float, edges: Array, widths: Array) -> Axis:
        """Return about so many cells, in proportion to ``widths`` between some ``edges``."""
        extent, lines = edges[-1] - edges[0], breakpoints.needed
        near = extent * 0.7 ** np.arange(55)
        x = np.concatenate([
            np.interp(np.arange(4 * len(widths) + 1) / 4, np.arange(len(edges)), edges),
            np.add.outer(np.r_[lines, breakpoints.wanted], np.r_[-near, 0, near]).ravel(),
        ])  # fmt: skip
        x = np.unique(x.clip(edges[0], edges[-1]))
        shape = widths[np.searchsorted(edges[1:-1], x)]
        reached = _cells_up_to(x, shape, breakpoints, cells)
        for point in breakpoints.wanted:
            if np.abs(np.interp(lines, x, reached) - np.interp(point, x, reached)).min() > _APART:
                lines = np.sort(np.r_[lines, point])
        at_lines = np.interp(lines, x, reached)
        ends = 2 * np.r_[0, np.cumsum(np.rint(np.diff(at_lines)).clip(1).astype(int))]
        knots = np.interp(np.interp(np.arange(ends[-1] + 1), ends, at_lines), reached, x)
        knots[ends] = lines
        return cls(knots)

    @property
    def cells(self) -> int:
        return len(self.knots) // 2

    def line(self, level: int) -> Array:
        """Return the coordinates with each coarsest cell in ``level`` parts."""
        curve = PchipInterpolator(np.arange(len(self.knots)) / 2, self.knots)
        line = curve(np.arange(self.cells * level + 1) / level)
        line[::level] = self.knots[::2]
        return line


def _cells_up_to(x: Array, shape: Array, breakpoints: Breakpoints, cells: float) -> Array:
    """Count the cells up to each of the points, for widths that follow a ``shape`` if they can."""
    extent, gaps = x[-1] - x[0], np.diff(breakpoints.needed)
    most = np.full(len(x), _WIDEST * extent / cells)
    at_lines = np.searchsorted(x, breakpoints.needed)
    most[at_lines] = np.minimum(
        most[at_lines], np.minimum(np.r_[gaps, extent], np.r_[extent, gaps])
    )
    slope = _GRADING * (x - x[0])

    def counted(factor: float) -> Array:
        widths = np.clip(factor * shape, breakpoints.narrowest * extent, most)
        widths = np.minimum.accumulate(widths - slope) + slope
        widths = np.minimum.accumulate((widths + slope)[::-1])[::-1] - slope
        return np.r_[0, np.cumsum(2 * np.diff(x) / (widths[1:] + widths[:-1]))]

    # Short gaps between lines get their cells on top of those that were asked for.
    factor = np.sum(np.diff(x) / shape[1:]) / cells
    wanted = max(cells, counted(np.inf)[-1] + cells / 2)
    for _ in range(6):
        reached = counted(factor)
        factor *= reached[-1] / wanted
    return reached


@dataclass(frozen=True, eq=False)
class Placement:
    """A placement is a coarsest grid with a smooth map of each axis, which gives all finer ones."""

    axes: tuple[Axis, ...]

    @classmethod
    def even(cls, breakpoints: Sequence[Breakpoints], cells: int) -> Placement:
        axes = (Axis.graded(own, cells, own.needed[[0, -1]], np.ones(1)) for own in breakpoints)
        return cls(tuple(axes))

    @classmethod
    def like(cls, breakpoints: Sequence[Breakpoints], cells: int, points: Array) -> Placement:
        """Return a placement whose lines are dense where the ``points`` are."""
        axes = []
        for own, row in zip(breakpoints, points, strict=True):
            inner = np.quantile(row, np.arange(1, cells) / cells)
            edges = np.unique(np.r_[own.needed[[0, -1]], inner].clip(*own.needed[[0, -1]]))
            axes.append(Axis.graded(own, cells, edges, np.diff(edges)))
        return cls(tuple(axes))

    @classmethod
    def for_errors(
        cls,
        breakpoints: Sequence[Breakpoints],
        cells: Array,
        lines: Sequence[Array],
        errors: Sequence[Array],
    ) -> Placement:
        """Spread evenly the ``errors`` that the cells between some ``lines`` cause.

        The product of the numbers of ``cells`` along the axes is about kept.
        """
        least = 1e-12 * sum(error.sum() for error in errors) + 1e-300
        parts = [(error + least) ** (1 / (1 + ORDER)) for error in errors]
        # With the best spacing along each axis, the axes should contribute alike.
        shifts = np.array([part.sum() ** (1 + 1 / ORDER) / len(part) for part in parts])
        for _ in range(2):
            shifts = np.clip(shifts / np.exp(np.log(shifts).mean()), 1 / _MOST_SHIFT, _MOST_SHIFT)
        counts = np.maximum(cells * shifts, FEWEST_CELLS)
        rows = zip(breakpoints, counts, lines, parts, strict=True)
        axes = (Axis.graded(own, n, line, np.diff(line) / part) for own, n, line, part in rows)
        return cls(tuple(axes))

    @property
    def cells(self) -> Array:
        return np.array([axis.cells for axis in self.axes])

    def lines(self, level: int) -> list[Array]:
        return [axis.line(level) for axis in self.axes]

    def predicted(self, lines: Sequence[Array], errors: Sequence[Array]) -> float:
        """Return the error with as many cells as lie between the lines that cause those errors."""
        level = np.prod([len(line) - 1 for line in lines] / self.cells) ** (1 / len(lines))
        total = 0.0
        for axis, line, error in zip(self.axes, lines, errors, strict=True):
            parts = level * np.diff(
                np.interp(line, axis.line(8), np.arange(8 * axis.cells + 1) / 8)
            )
            total += error @ parts**-ORDER
        return total
