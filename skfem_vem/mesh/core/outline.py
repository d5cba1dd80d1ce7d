"""The boundary of a mesh as a chain of edges, grouped into straight sides."""

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, clusters, cross, dot, leaders, length
from .geometry import Geometry


def angle_between(a: Array, b: Array) -> Array:
    """Return the angle from plane vectors ``a`` to ``b``, positive counter-clockwise."""
    return np.arctan2(cross(a, b), dot(a, b))


class Outline:
    """An outline lists the boundary edges, each with the domain on its left.

    Its arrays have an entry for each edge. Lengths and angles are measured in ``units`` ``(2,)``
    along the two axes.
    """

    corners: Array  #: the edge's corner in the mesh's connectivity
    vertices: Array  #: the vertex at which it starts
    points: Array  #: ``(2, n)``, that vertex's position
    x: Array  #: that position, measured in the units
    previous: Array
    following: Array
    turns: Array  #: the angle from the previous edge
    pinched: Array  #: whether the boundary passes through the vertex more than once
    straight: Array  #: whether the vertex lies on a side, up to noise in the coordinates
    first: Array  #: the first edge of the same side
    beyond: Array  #: the first edge of the next side

    def __init__(self, geometry: Geometry, units: ArrayLike = (1.0, 1.0)) -> None:
        cells, p = geometry.cells, geometry.p
        self.units = np.reshape(units, (2, 1))
        self.corners = cells.boundary_corners
        self.vertices, ends = cells.vertices[self.corners], cells.ends[self.corners]
        self.points = p[:, self.vertices]
        self.x = self.points / self.units
        self.edges = edges = (p[:, ends] - self.points) / self.units
        self.previous = np.empty(len(ends), dtype=int)
        self.previous[np.argsort(self.vertices, kind="stable")] = np.argsort(ends, kind="stable")
        self.following = np.argsort(self.previous)
        self.turns = angle_between(edges[:, self.previous], edges)
        self.pinched = np.bincount(self.vertices)[self.vertices] > 1

        # Generators and single precision leave vertices this far off their sides.
        noise = 2e-7 * np.ptp(self.x, axis=1).max() + 8 * np.spacing(np.abs(self.x).max())
        limit = np.minimum(noise / length(edges[:, self.previous]) + noise / length(edges), 0.02)
        self._find_sides((np.abs(self.turns) <= limit) & ~self.pinched)
        # On a finely divided curve, turns that each look like noise add up.
        chords = self.x[:, self.beyond] - self.x[:, self.first]
        offsets = np.abs(cross(chords, self.x - self.x[:, self.first]))
        off_chord = offsets >= 4 * noise * length(chords)
        if off_chord.any():
            self._find_sides(self.straight & ~np.isin(self.first, self.first[off_chord]))

    @property
    def reentrant(self) -> Array:
        """Tell whether the inner angle at each vertex is above 180°.

        At the tip of a slit the turn may have either sign.
        """
        return (self.turns < 0) | (self.turns > np.pi - 1e-9)

    def _find_sides(self, straight: Array) -> None:
        inner = np.flatnonzero(straight)
        side = clusters(len(straight), inner, self.previous[inner])
        self.straight, self.first = straight, leaders(side, 1 - straight)
        self.beyond = self.following[leaders(side, 1 - straight[self.following])]
