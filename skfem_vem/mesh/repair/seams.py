"""Seams, where cells meet without sharing an edge.

A seam that stayed open would act as a boundary within the domain.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._arrays import Array, clusters, cross, dot, format_point, length
from ..core.boxtree import BoxTree
from ..core.connectivity import Connectivity
from ..core.error import MeshError
from ..core.locate import nearest_on_segments
from .mend import thicknesses

#: A vertex within this many tolerances of an edge hangs on it. A hanging node printed with six
#: digits misses its edge by more than duplicate points differ.
_SEAM_FACTOR = 100
#: The widest gap that is put down to rounding, relative to the width of a cell.
_MOST_ROUNDING = 0.15
#: A hole or a notch thinner than this, relative to the width of a cell, is taken for a crack.
_SLIVER, _NOTCH = 0.05, 0.02
#: A gap that is left open must be this many times as wide as rounding could make it.
_MARGIN = 2.5
#: Two edges are exactly, nearly or roughly opposite if the cosine of their angle is below these.
_EXACTLY_OPPOSITE, _NEARLY_OPPOSITE, _ROUGHLY_OPPOSITE = -0.99, -0.95, -0.75


class Crack(MeshError):
    """A gap between cells is too wide to close, but too thin to be intended."""


class Seams:
    """A seam consists of pairs (i, j) of boundary edges that are near and run opposite ways.

    ``steps`` ``(2, npoints)`` holds the step to which each coordinate was rounded.
    """

    def __init__(self, p: Array, cells: Connectivity, tolerance: float, steps: Array) -> None:
        self._p = p
        self._corners = cells.boundary_corners
        self._ends = np.array([cells.vertices, cells.ends])[:, self._corners]
        self._owners = cells.owner[self._corners]
        self._x = p[:, self._ends].swapaxes(0, 1)
        start, end = self._x
        self._edges = end - start
        self._steps = steps[:, self._ends].max(axis=1)
        widths = thicknesses(p, cells)[self._owners]
        tangents = self._edges / length(self._edges)
        given = _SEAM_FACTOR * tolerance * widths + 4 * np.spacing(np.abs(start).max(axis=0))
        reach = np.maximum(given, np.minimum(_MARGIN * self._steps.sum(axis=0), widths))
        reach = np.maximum(reach, _SLIVER * widths)
        boxes = np.minimum(start, end) - reach, np.maximum(start, end) + reach
        pairs = [np.empty((2, 0), dtype=int)]
        if len(widths):
            for i, j in BoxTree(*boxes).meeting(*boxes):
                faces = dot(tangents[:, i], tangents[:, j]) < _ROUGHLY_OPPOSITE
                pairs.append(np.array([i, j])[:, faces & (self._owners[i] != self._owners[j])])
        self._i, self._j = i, j = np.hstack(pairs)
        self._cosines = dot(tangents[:, i], tangents[:, j])
        self._widths = np.minimum(widths[i], widths[j])
        self._given = np.minimum(given[i], given[j]) * (self._cosines < _EXACTLY_OPPOSITE)
        # Rounding keeps the points of a line along an axis on one line.
        is_slanted = (tangents[:, i] != 0).all(axis=0) | (tangents[:, j] != 0).all(axis=0)
        self._shift = np.maximum(self._steps[:, i], self._steps[:, j]) * is_slanted
        self._rounding = 0.999 * dot(np.abs(tangents[::-1, i]), self._shift)

    def _from_first(self, x: Array) -> tuple[Array, Array]:
        """Return the fraction along edge i and the distance from it, for one point per pair."""
        return nearest_on_segments(x, self._x[0][:, self._i], self._edges[:, self._i])

    def _vertices(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield four arrays for the starts of the edges j, and then for their ends.

        They hold the vertex, its fraction along edge i, its distance from that edge, and whether it
        is clear of that edge's ends.
        """
        for vertices, x in zip(self._ends[:, self._j], self._x[..., self._j], strict=True):
            fractions, distances = self._from_first(x)
            clearance = np.minimum(*(length(x - end[:, self._i]) for end in self._x))
            yield vertices, fractions, distances, clearance > 2 * distances

    def duplicates(self) -> Array:
        """Return the pairs of points ``(2, n)`` that rounding has taken one step apart."""
        pairs = self._ends[0, self._i], self._ends[1, self._j]
        gaps = np.abs(self._p[:, pairs[0]] - self._p[:, pairs[1]])
        shortest = np.minimum(*(length(self._edges[:, e]) for e in (self._i, self._j)))
        is_same = (gaps <= 1.001 * self._shift).all(axis=0) & (self._cosines < _NEARLY_OPPOSITE)
        is_same &= length(gaps) < _MOST_ROUNDING * np.minimum(self._widths, shortest)
        return np.array(pairs)[:, is_same & (pairs[0] != pairs[1])]

    def hanging_nodes(self) -> tuple[Array, Array, Array]:
        """Find the vertices that lie on a neighbour's edge.

        Returns the corner of each such edge, the vertex, and its fraction along the edge.
        """
        rounding = np.minimum(self._rounding, _MOST_ROUNDING * self._widths)
        gap = np.maximum(self._given, rounding * (self._cosines < _NEARLY_OPPOSITE))
        found = []
        for vertices, fractions, distances, is_clear in self._vertices():
            hangs = (distances <= gap) & is_clear
            found.append(np.array([self._corners[self._i], vertices, fractions])[:, hangs])
        corners, vertices, fractions = np.unique(np.hstack(found), axis=1)
        return corners.astype(int), vertices.astype(int), fractions

    @cached_property
    def _in_sliver(self) -> Array:
        """Tell whether both edges of each pair bound the same hole, of nearly no width."""
        i, j, count = self._i, self._j, len(self._owners)
        # Where holes touch, each edge goes on into the one that turns back along it.
        turns = np.flatnonzero(self._ends[1, i] == self._ends[0, j])
        joints = self._ends.copy()
        joints[1, i[turns]] = joints[0, j[turns]] = self._p.shape[1] + np.arange(len(turns))
        loops = clusters(self._p.shape[1] + len(turns), *joints)[joints[0]]
        origins = np.zeros((2, loops.max(initial=0) + 1))
        origins[:, loops] = self._x[0]
        twice_areas = np.bincount(loops, cross(self._x[0] - origins[:, loops], self._edges), count)
        widths = np.abs(twice_areas[loops]) / np.bincount(loops, length(self._edges))[loops]
        return (loops[i] == loops[j]) & (widths[i] < _SLIVER * self._widths)

    def require_closed(self) -> None:
        """Raise :class:`Crack` if a gap remains that is too thin to be intended."""
        middles = self._x[..., self._j].mean(axis=0)
        fractions, distances = self._from_first(middles)
        # At the tip of a notch the sides are close too, but part again.
        farthest = np.max([distance for _, _, distance, _ in self._vertices()], axis=0, initial=0)
        is_open = (distances <= self._given) | (farthest < _MARGIN * self._rounding)
        is_open &= (fractions > 0) & (fractions < 1)
        # Whatever has moved the points, such holes and notches are not meant.
        is_notch = (self._ends[:, self._i] == self._ends[::-1, self._j]).any(axis=0)
        shares = np.where(self._in_sliver, 2 * _SLIVER, _NOTCH * is_notch)
        for _, _, gaps, is_clear in self._vertices():
            is_near = gaps < np.maximum(_MARGIN * self._rounding, shares * self._widths)
            is_open |= is_clear & is_near
            distances = np.where(is_clear & is_near, gaps, distances)
        if is_open.any():
            k = np.where(is_open, distances / self._widths, -1).argmax()
            raise Crack(
                f"Cells {self._owners[self._i[k]]} and {self._owners[self._j[k]]} are only "
                f"{distances[k]:.1e} apart at {format_point(middles[:, k])}, but share no edge."
            )
