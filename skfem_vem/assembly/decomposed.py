"""One rank's piece of a mesh, as scikit-fem's ``Dofs.decompose`` hands it out."""

from dataclasses import replace

import numpy as np
from skfem import Dofs

from .._arrays import Array
from ..mesh.core.geometry import Geometry


def as_part_of_the_whole(geometry: Geometry, dofs: Dofs) -> Geometry:
    """Return the piece's geometry, with what it has to know of its neighbours.

    Facets on a cut look like boundary facets, whose ``u_n`` points outward, and vertices there
    miss some of their cells. The first call for a ``dofs`` is collective.
    """
    if not hasattr(dofs, "_neighbourhood"):
        cells = geometry.cells
        seams = np.zeros(cells.facets.shape[1], dtype=bool)
        # At each vertex, the sum of its cells' diameters and their number.
        sums = np.array(
            [np.bincount(cells.vertices, w) for w in (geometry.diameters[cells.owner], None)]
        )
        if len(dofs.facet_dofs):
            facets = cells.corner_facets[cells.boundary_corners]
            seams[facets] = (
                _summed(dofs, dofs.facet_dofs[0, facets], np.ones((1, len(facets))))[0] > 1
            )
        if len(dofs.nodal_dofs):
            vertices = np.unique(cells.vertices[cells.boundary_corners])
            sums[:, vertices] = _summed(dofs, dofs.nodal_dofs[0, vertices], sums[:, vertices])
        dofs._neighbourhood = seams, sums[0] / sums[1]
    seams, sizes = dofs._neighbourhood
    return replace(geometry, seams=seams, whole_vertex_sizes=sizes)


def _summed(dofs: Dofs, local: Array, values: Array) -> Array:
    """Add up the columns of ``values`` over all ranks that have the same unknowns."""
    mine = dofs._globnums[local]
    gathered = dofs._comm.tompi4py().allgather((mine, values))
    numbers, columns = map(np.hstack, zip(*gathered, strict=True))
    known, slots = np.unique(numbers, return_inverse=True)
    return np.array([np.bincount(slots, row) for row in columns])[:, np.searchsorted(known, mine)]
