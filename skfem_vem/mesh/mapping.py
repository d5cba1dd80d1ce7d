"""scikit-fem's reference cell and mapping, for cells that have no common shape."""

from typing import NoReturn

import numpy as np
from skfem import Mesh
from skfem.mapping import Mapping
from skfem.refdom import Refdom, RefLine, RefTri

from .._arrays import Array, cross, length
from .._stored import Stored
from .core.quadrature import Rule

#: The distance between the reference triangles, which leaves a gap between each and the next.
_SPACING = 2


class RefPolygon(Refdom):
    """The reference cell is a row of triangles, the j-th at x = 2j for sub-triangle j."""

    p = RefTri.p
    facets = [[0, 1]]  # scikit-fem reads the number of vertices of a facet here
    brefdom = RefLine
    name = "Polygonal"

    @staticmethod
    def repeat(rule: Rule, ntriangles: int) -> Rule:
        """Put a triangle rule on each of the first ``ntriangles``."""
        points, weights = rule
        shifts = np.repeat(_SPACING * np.arange(ntriangles), len(weights))
        return np.tile(points, ntriangles) + [[1], [0]] * shifts, np.tile(weights, ntriangles)

    @staticmethod
    def first(rule: Rule) -> Rule:
        """Return the part of a rule that lies on the first triangle."""
        points, weights = rule
        kept = points[0] < _SPACING
        return points[:, kept], weights[kept]


class MappingPolygon(Mapping, Stored, stored_as="mesh.MappingPolygon"):
    """The mapping is affine on each sub-triangle.

    Reference triangles that a cell has no use for map onto its first, with determinant zero.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh

    def _triangles(self, X: Array, tind: Array | None) -> tuple[Array, Array, Array]:
        geometry = self.mesh._geometry
        cells = np.arange(len(geometry.cells)) if tind is None else tind
        slots = ((X[0] + 0.5) // _SPACING).astype(int)
        real = slots < geometry.cells.sizes[cells, None] - 2
        triangles = geometry.triangles[geometry.triangle_starts[cells, None] + slots * real]
        return geometry.p[:, np.moveaxis(triangles, -1, 0)].swapaxes(0, 1), slots, real

    def F(self, X: Array, tind: Array | None = None) -> Array:
        (a, b, c), slots, _ = self._triangles(X, tind)
        return a + (b - a) * (X[0] - _SPACING * slots) + (c - a) * X[1]

    def detDF(self, X: Array, tind: Array | None = None) -> Array:
        (a, b, c), _, real = self._triangles(X, tind)
        return cross(b - a, c - a) * real

    def _facets(self, find: Array | None) -> tuple[Array, Array]:
        facets = self.mesh.facets if find is None else self.mesh.facets[:, find]
        start, end = self.mesh.p[:, facets[0], None], self.mesh.p[:, facets[1], None]
        return start, end - start

    def G(self, X: Array, find: Array | None = None) -> Array:
        start, edge = self._facets(find)
        return start + edge * X[0]

    def detDG(self, X: Array, find: Array | None = None) -> Array:
        return length(self._facets(find)[1]) * np.ones(X.shape[-1])

    def normals(self, X: Array, tind: Array, find: Array, t2f: Array | None = None) -> Array:
        """Return the unit normals of the facets ``find`` that point out of the cells ``tind``."""
        edge = self.mesh._geometry.edges_around(np.asarray(find), tind)
        return (np.array([edge[1], -edge[0]]) / length(edge))[..., None] * np.ones(X.shape[-1])

    def invF(self, *args: object, **kwargs: object) -> NoReturn:
        raise NotImplementedError(
            "Virtual elements are defined on the cells themselves, not pulled back from a "
            "reference cell. To evaluate them at points, use Basis.probes or Basis.interpolator."
        )

    DF = invDF = invF
