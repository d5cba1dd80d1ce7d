"""Where the boundary values jump, have a kink, or vary too fast for the mesh."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, leaders, ranges
from ..._callbacks import SINGLE
from ...assembly.boundary import DENSE, Boundary
from ...mesh.core.faces import loops

#: The search starts from about so many overlapping intervals of the boundary.
_INTERVALS = 256
#: In each interval, g is sampled at these multiples of the reach from its centre.
_STEPS = np.linspace(-1, 1, 17)
#: Zooming in 64 times shrinks a second difference by 64 to the power of g's smoothness there.
_SHRINKS_AT_A_KINK = 64**1.4
_SHRINKS_AT_A_JUMP = 64**0.75
#: A kink counts if its change of slope, kept up around the boundary, is this share of g's range.
_LEAST_KINK = 1.0
#: An edge is too coarse for g if g's fit, or the trace of lower degree, misses it by these shares
#: of its range.
_MOST_MISFIT = 0.03
_MOST_MISFIT_OF_TRACE = 0.15


@dataclass(frozen=True, eq=False)
class RoughPoints:
    x: Array  #: ``(2, n)``
    jumps: Array  #: for each, whether g jumps there or rises with infinite slope
    broken: Array  #: the edges of the boundary that touch a jump


_NONE = RoughPoints(np.empty((2, 0)), np.empty(0, dtype=bool), np.empty(0, dtype=int))


def rough_points(boundary: Boundary) -> RoughPoints:
    if boundary.is_constant:
        return _NONE
    found = jumps_and_kinks(boundary)
    s = (np.arange(DENSE) + 0.5) / DENSE
    values, of_fit, of_trace = boundary.misfit(s)
    misfit = np.maximum(of_fit / _MOST_MISFIT, of_trace / _MOST_MISFIT_OF_TRACE)
    # To the mesh, a step that is much narrower than an edge is a jump.
    steep = misfit.max(axis=1) > np.ptp(values) + 3e-5 * np.abs(values).max()
    steep[found.broken] = False
    edges = np.flatnonzero(steep)
    x = boundary.points(s[misfit[edges].argmax(axis=1), None], edges)[..., 0]
    jumps = np.concatenate([found.jumps, np.ones(len(edges), dtype=bool)])
    return RoughPoints(np.hstack([found.x, x]), jumps, np.union1d(found.broken, edges))


def jumps_and_kinks(boundary: Boundary) -> RoughPoints:
    """Find jumps and kinks by zooming in on the largest second differences of g.

    At a corner, a kink is no fault.
    """
    arcs = _ArcLength(boundary)
    counts = np.ceil(np.maximum(_INTERVALS * arcs.lengths / arcs.lengths.sum(), 8)).astype(int)
    loop: Array = np.repeat(np.arange(len(counts)), counts)
    reach = (arcs.lengths / counts)[loop]
    centre = (ranges(0 * counts, counts) + 2**-0.5) * reach
    values = arcs.g(loop, centre[:, None])
    spread, noise = np.ptp(values), 1e-12 * np.abs(values).max()

    for _ in range(6):
        centre, reach, bend = arcs.zoom(loop, centre, reach)
    steep = (bend > noise) & (bend / (reach / 2) * arcs.lengths.sum() > _LEAST_KINK * spread)
    loop, centre, reach = loop[steep], centre[steep], reach[steep]
    if not len(loop):
        return _NONE
    for _ in range(3):
        centre, reach, _ = arcs.zoom(loop, centre, reach)
    fine, coarse = (arcs.zoom(loop, centre, factor * reach)[2] for factor in (64, 64**2))
    sharp = fine * _SHRINKS_AT_A_KINK > coarse
    jumps = fine * _SHRINKS_AT_A_JUMP > coarse
    # In single precision every g is a staircase.
    is_single = np.array_equal(values.real.clip(-1e38, 1e38).astype(np.float32), values.real)
    is_single &= len(np.unique(values)) > len(values) / 8  # and not just a few round numbers
    sharp &= ~(jumps | is_single) | (coarse > SINGLE * np.abs(values).max() / 4)
    if is_single:
        reach = np.maximum(reach, SINGLE * arcs.lengths[loop] / 32)
    sharp &= ~arcs.is_at_end(loop, centre, 64 * reach)
    loop, centre, reach, jumps = (a[sharp] for a in (loop, centre, reach, jumps))
    if not len(loop):
        return _NONE

    beside = arcs.locate(loop, centre[:, None] + reach[:, None] * [-64, 64])[0]
    corners = boundary.outline.vertices[boundary.is_corner]
    at_vertex = beside[:, 0] != beside[:, 1]
    kept = jumps | ~(at_vertex & np.isin(boundary.ends[1, beside[:, 0]], corners))
    edge, s = arcs.locate(loop, centre[:, None])
    x = boundary.points(np.where(at_vertex[:, None], s.round(), s), edge[:, 0])[..., 0]
    # Overlapping intervals find most points twice.
    once = np.flatnonzero(kept)[np.unique(edge[kept, 0], return_index=True)[1]]
    return RoughPoints(x[:, once], jumps[once], np.unique(beside[jumps]))


class _ArcLength:
    """This class parametrises each closed loop or open run of boundary edges by arc length."""

    def __init__(self, boundary: Boundary) -> None:
        self._boundary, outline = boundary, boundary.outline
        order, sizes = loops(outline.following)
        is_ours = np.isin(outline.corners, boundary.corners)
        loop = np.repeat(np.arange(len(sizes)), sizes)
        begins = ~is_ours[outline.previous[order]]
        # Each loop starts after a gap, if it has one.
        steps = np.arange(len(order))
        turned = np.lexsort(((steps - leaders(loop, 1 * begins)) % sizes[loop], loop))
        order, begins = order[turned], begins[turned]
        is_first = (begins | (np.diff(loop, prepend=-1) > 0))[is_ours[order]]
        self._is_open = begins[is_ours[order]][is_first]
        facets = boundary.geometry.cells.corner_facets[outline.corners[order[is_ours[order]]]]
        self._edges = np.searchsorted(boundary.facets, facets)
        self._steps = boundary.lengths[self._edges]
        self._reached = np.cumsum(self._steps) - self._steps
        first = np.flatnonzero(is_first)
        self._starts, self.lengths = self._reached[first], np.add.reduceat(self._steps, first)

    def locate(self, loop: Array, distance: Array) -> tuple[Array, Array]:
        """Return the edges and the fractions of them, for distances ``(n, m)`` on n loops."""
        total = self.lengths[loop, None]
        inside = np.clip(distance, 1e-12 * total, (1 - 1e-12) * total)
        along = self._starts[loop, None] + np.where(
            self._is_open[loop, None], inside, distance % total
        )
        step = np.searchsorted(self._reached, along, side="right") - 1
        return self._edges[step], np.minimum((along - self._reached[step]) / self._steps[step], 1)

    def is_at_end(self, loop: Array, distance: Array, slack: Array) -> Array:
        return self._is_open[loop] & (np.minimum(distance, self.lengths[loop] - distance) < slack)

    def g(self, loop: Array, distance: Array) -> Array:
        edges, s = self.locate(loop, distance)
        return self._boundary.g(s.reshape(-1, 1), edges.ravel()).reshape(s.shape)

    def zoom(self, loop: Array, centre: Array, reach: Array) -> tuple[Array, Array, Array]:
        """Return intervals a quarter as wide around the largest second differences of g.

        The results are their centres, their reaches and those differences.
        """
        bends = np.abs(np.diff(self.g(loop, centre[:, None] + reach[:, None] * _STEPS), 2))
        return centre + reach * _STEPS[1 + bends.argmax(axis=1)], reach / 4, bends.max(axis=1)
