"""The bases on boundary and interior facets."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import skfem
from skfem import DiscreteField
from skfem.quadrature import get_quadrature
from skfem.refdom import RefLine

from .._arrays import Array, unmasked
from ..mesh.base import PaddedMesh
from ..mesh.geometry import CellBatch
from ..mesh.quadrature import Rule
from .blocks import FacetBlock
from .l2 import l2_projection
from .layout import is_virtual
from .padded import BlockBasis


class FacetBasis(skfem.FacetBasis):
    """scikit-fem's ``FacetBasis``, for virtual elements as well as stock ones.

    A virtual function is its trace where the unknowns determine it, else its projection.
    """

    def __new__(cls, mesh: Any = None, elem: Any = None, *args: Any, **kwargs: Any) -> "FacetBasis":
        virtual = is_virtual(elem) or isinstance(mesh, PaddedMesh)
        return object.__new__(_POLYGONAL.get(cls, cls) if virtual else cls)


class InteriorFacetBasis(FacetBasis, skfem.InteriorFacetBasis):
    """scikit-fem's ``InteriorFacetBasis``, for virtual elements as well as stock ones."""


class _PolygonFacetBasis(BlockBasis, FacetBasis):
    def __init__(
        self,
        mesh: Any,
        elem: Any,
        mapping: Any = None,
        intorder: int | None = None,
        quadrature: Rule | None = None,
        facets: Any = None,
        dofs: Any = None,
        side: int = 0,
        disable_doflocs: bool = False,
    ) -> None:
        self._bind(mesh, elem, mapping, dofs)
        if facets is None and isinstance(self, InteriorFacetBasis):
            facets = np.flatnonzero(mesh.f2t[1] >= 0).astype(np.int32)
        self.find = unmasked(mesh.normalize_facets(facets), mesh.nfacets)
        self._facets, self._side = np.asarray(self.find, dtype=int), side
        inside = getattr(self.find, "ori", 0)
        self.tind = mesh.f2t[inside ^ side, self._facets]
        self.tind_normals = mesh.f2t[inside, self._facets]
        if (missing := self._facets[(self.tind < 0) | (self.tind_normals < 0)]).size:
            raise ValueError(
                f"Facet {missing[0]} is on the boundary and has a cell on one side only."
            )
        self.nelems = len(self._facets)
        order = 2 * max(p.element.k for p in self._parts) if intorder is None else intorder
        rule: Rule = get_quadrature(RefLine, order) if quadrature is None else quadrature
        self.X, self.W = rule
        self._width = len(self.W)
        self._blocks = self._split_into_blocks(self.tind)

    def _new_block(self, rows: Array, batch: CellBatch) -> FacetBlock:
        return FacetBlock(rows, batch, self._facets[rows], (np.ravel(self.X), self.W))

    def _row_parameters(self) -> dict[str, Array]:
        x, y = self._geometry.edges_around(self._facets, self.tind_normals)
        h = np.hypot(x, y)
        return {"h": h, "n": np.array([y, -x]) / h}

    @cached_property
    def normals(self) -> DiscreteField:
        return self._spread("n")

    def with_element(self, elem: Any) -> FacetBasis:
        """A basis on the same points and side with another element."""
        public = InteriorFacetBasis if isinstance(self, InteriorFacetBasis) else FacetBasis
        other = public(
            self.mesh, elem, self.mapping, None, self.quadrature, self.find, side=self._side
        )
        return self._viewing(other) if isinstance(other, BlockBasis) else other

    def project(self, interp: Any, facets: Any = None, dtype: Any = None) -> Array:
        """The L² projection onto the traces; the other unknowns are zero."""
        for part in self._parts:
            if part.element._derivatives != 1:
                raise NotImplementedError(
                    f"Values on facets do not determine the unknowns of {part.element} there. "
                    "Use skfem_vem.dirichlet or Basis.interpolant."
                )
        free = self.get_dofs(self.find if facets is None else facets).flatten()
        return l2_projection(
            self._seen_as(replace(self._view, completed=False)), interp, free, dtype
        )

    def trace(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise NotImplementedError("scikit-fem has deprecated trace; use Basis.interpolator.")


class _PolygonInteriorFacetBasis(_PolygonFacetBasis, InteriorFacetBasis):
    pass


_POLYGONAL = {FacetBasis: _PolygonFacetBasis, InteriorFacetBasis: _PolygonInteriorFacetBasis}
