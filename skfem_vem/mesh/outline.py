"""The boundary of a mesh as a chain of edges: its straight sides and its corners."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, cross, dot, length
from .geometry import Geometry


@dataclass(frozen=True, eq=False)
class Outline:
    """The boundary edges, each with the domain on its left."""

    corners: Array  #: the corner of each edge in the mesh's connectivity
    vertices: Array  #: the vertex at which each starts
    edges: Array  #: ``(2, n)``
    previous: Array  #: the edge that ends where each starts
    turns: Array  #: the angle from the previous edge, positive to the left
    straight: Array  #: whether that angle is no more than noise in the coordinates
    pinched: Array  #: whether the boundary passes through the vertex more than once

    @classmethod
    def of(cls, geometry: Geometry) -> "Outline":
        cells, p = geometry.cells, geometry.p
        corners = cells.boundary_corners
        starts, ends = cells.vertices[corners], cells.ends[corners]
        edges = p[:, ends] - p[:, starts]
        previous = np.empty(len(corners), dtype=int)
        previous[np.argsort(starts, kind="stable")] = np.argsort(ends, kind="stable")
        before = edges[:, previous]
        turns = np.arctan2(cross(before, edges), dot(before, edges))
        # Generators and single precision leave vertices this far off their sides.
        noise = 2e-7 * np.ptp(p, axis=1).max() + 8 * np.spacing(np.abs(p).max())
        limit = np.minimum(noise * (1 / length(before) + 1 / length(edges)), 0.02)
        pinched = np.bincount(starts)[starts] > 1
        straight = (np.abs(turns) <= limit) & ~pinched
        return cls(corners, starts, edges, previous, turns, straight, pinched)
