"""The traces that the unknowns determine on given edges, as sparse matrices."""

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array
from ..element.metric import EUCLIDEAN, Metric
from ..element.vector_projections import local_dofs
from ..mesh.core.geometry import Geometry
from .components import Component
from .sparse import summed


def trace_matrix(
    geometry: Geometry,
    component: Component,
    count: int,
    corners: Array,
    s: Array,
    normal: bool = False,
    derivative: int = 0,
    metric: Metric = EUCLIDEAN,
) -> csr_matrix:
    """Return the matrix from the ``count`` unknowns to a trace at points of the corners' edges.

    The points are the fractions ``s`` ``(ncorners, m)`` of the edges. The trace is the value or the
    outward ``normal`` derivative, differentiated ``derivative`` times along the edge.
    """
    cells = geometry.cells
    owners = cells.owner[corners]
    points = np.arange(s.size).reshape(s.shape)
    pieces = []
    for rows, batch in geometry.batches(owners, weight=4):
        dofs = local_dofs(component.element, batch, metric)
        weights = dofs.at_edge_points(
            corners[rows] - cells.starts[owners[rows]], s[rows], derivative
        )
        functional = dofs.normal_trace(weights) if normal else dofs.trace(weights)
        pieces.append((points[rows], dofs.numbers(*component.tables), functional))
    return summed(pieces, (s.size, count))
