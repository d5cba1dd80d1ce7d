"""Find the cell that holds a point."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array, cross, dot, format_point, length
from .boxtree import BoxTree
from .geometry import Geometry

#: More points than this are visited strip by strip, which keeps the tree in the processor's cache.
_MANY_POINTS = 2**15
_STRIPS = 256


def nearest_on_segments(x: Array, start: Array, edge: Array) -> tuple[Array, Array]:
    """Return the fraction along each segment that is nearest to ``x``, and the distance."""
    fraction = np.clip(dot(x - start, edge) / dot(edge, edge), 0, 1)
    return fraction, length(x - start - fraction * edge)


class Locator:
    """A locator maps points ``(2, n)`` to cells. Vertices and edges count as inside."""

    _built: "WeakKeyDictionary[Geometry, Locator]" = WeakKeyDictionary()

    @classmethod
    def of(cls, geometry: Geometry) -> "Locator":
        """Return the locator of a geometry, which is built only once."""
        if geometry not in cls._built:
            cls._built[geometry] = cls(geometry)
        return cls._built[geometry]

    def __init__(self, geometry: Geometry) -> None:
        self._cells = geometry.triangle_cells
        self._corners = corners = geometry.p[:, geometry.triangles.T]
        # Mesh generators leave boundary vertices about 1e-9 of the domain off their sides.
        extent = np.ptp(geometry.p, axis=1).max()
        self._slack = slack = 1e-8 * extent + 16 * np.spacing(np.abs(geometry.p).max())
        self._bottom = geometry.p[1].min()
        self._strip = extent / _STRIPS
        self._tree = BoxTree(corners.min(axis=1) - slack, corners.max(axis=1) + slack)

    def __call__(self, x: Array, anywhere: bool = False) -> Array:
        """Return each point's cell. With ``anywhere``, a point outside gets a cell nearby."""
        return self._cells[self.triangles(x, anywhere)]

    def triangles(self, x: Array, anywhere: bool = False) -> Array:
        """Return the sub-triangle that holds each point."""
        nearest = np.zeros(x.shape[1], dtype=int)
        distance = np.full(x.shape[1], np.inf)
        if x.shape[1] > _MANY_POINTS:
            order = np.argsort(np.floor((x[1] - self._bottom) / self._strip))
        else:
            order = np.arange(x.shape[1])
        ordered = x.take(order, axis=1)
        for queries, triangles in self._tree.meeting(ordered, ordered):
            points = order[queries]
            gaps = self._distances(x[:, points], triangles)
            np.minimum.at(distance, points, gaps)
            best = gaps == distance[points]
            nearest[points[best]] = triangles[best]
        outside = np.flatnonzero(distance > self._slack)
        if outside.size and anywhere:
            nearest[outside] = KDTree(self._corners.mean(axis=1).T).query(x[:, outside].T)[1]
        elif outside.size:
            others = f", as do {len(outside) - 1} more" if len(outside) > 1 else ""
            raise ValueError(
                f"The point {format_point(x[:, outside[0]])} lies outside the mesh{others}."
            )
        return nearest

    def _distances(self, x: Array, triangles: Array) -> Array:
        corners = self._corners[:, :, triangles]
        sides = np.roll(corners, -1, axis=1) - corners
        beyond = (cross(x[:, None] - corners, sides) / length(sides)).max(axis=0)
        distance = np.maximum(beyond, 0)
        # Past a sharp corner the distance from the sides' lines is much less than the true one.
        close = np.flatnonzero((beyond > 0) & (beyond <= self._slack))
        _, gaps = nearest_on_segments(x[:, None, close], corners[..., close], sides[..., close])
        distance[close] = gaps.min(axis=0)
        return distance
