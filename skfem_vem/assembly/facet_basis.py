"""The bases on boundary and interior facets."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np
import skfem
from numpy.typing import DTypeLike
from skfem import DiscreteField, Dofs, Element, Mesh
from skfem.generic_utils import OrientedBoundary
from skfem.quadrature import get_quadrature
from skfem.refdom import RefLine

from .._arrays import Array, Selection
from .._callbacks import Callback
from .._stored import State, Stored, refusing_unversioned
from ..mesh.core.quadrature import Rule
from ..mesh.padded import PaddedMesh
from .arguments import checked_order, chosen_facets
from .components import is_virtual
from .facet_blocks import FacetBlock
from .l2 import l2_projection
from .padded import BlockBasis, plain_signature, projected, seen_as
from .rules import checked_rule

__getattr__ = refusing_unversioned(__name__, "_PolygonFacetBasis", "_PolygonInteriorFacetBasis")


class FacetBasis(skfem.FacetBasis, Stored, stored_as="assembly.StockFacetBasis"):
    """This class extends scikit-fem's ``FacetBasis`` to virtual elements, and takes stock ones too.

    A virtual function is its trace where the unknowns determine it, else its projection.

    Parameters
    ----------
    mesh : MeshPolygon, MeshTri or MeshQuad
        The cells.
    elem : Element
        A virtual element, or a vector or composite of those; on a stock mesh, any element.
    mapping : Mapping, optional
        As in scikit-fem; by default the mesh's own.
    intorder : int, optional
        The degree that the quadrature integrates exactly; 2k for a virtual element.
    quadrature : points (1, n) and weights (n,), optional
        A rule on (0, 1), in place of ``intorder``. Each of m facets may have its own, as
        ``(1, m, n)`` and ``(m, n)``.
    facets : indices (n,), mask (nfacets,), name or test of x, optional
        The facets to integrate over; by default the boundary.
    dofs : Dofs, optional
        A numbering of the unknowns, as from ``Dofs.decompose``.
    side : 0 or 1
        Which of a facet's two cells the functions come from.
    disable_doflocs : bool
        Whether to do without ``doflocs``.

    Examples
    --------
    >>> from skfem.models import unit_load
    >>> from skfem_vem import ElementVemH1, FacetBasis, MeshPolygon
    >>> basis = FacetBasis(MeshPolygon.init_squares(2), ElementVemH1())
    >>> print(f"{unit_load.assemble(basis).sum():.1f}")
    4.0
    """

    def __new__(
        cls, mesh: Mesh = None, elem: Element = None, *args: object, **kwargs: object
    ) -> FacetBasis:
        virtual = is_virtual(elem) or isinstance(mesh, PaddedMesh)
        return object.__new__(_VIRTUAL.get(cls, cls) if virtual else cls)

    # help() takes the signature of a class from here.
    __new__.__signature__ = plain_signature(skfem.FacetBasis.__init__)  # type: ignore[attr-defined]

    def projected(self, degree: int | None = None) -> FacetBasis:
        """Return the same basis with the cells' projections in place of the traces.

        Parameters
        ----------
        degree : int, optional
            Cuts the value and the gradient down to this degree.

        Examples
        --------
        >>> from skfem.models import unit_load
        >>> from skfem_vem import ElementVemH1, FacetBasis, MeshPolygon
        >>> basis = FacetBasis(MeshPolygon.init_squares(2), ElementVemH1(2)).projected(0)
        >>> print(f"{unit_load.assemble(basis).sum():.1f}")
        4.0
        """
        return projected(self, degree)


class InteriorFacetBasis(
    FacetBasis, skfem.InteriorFacetBasis, stored_as="assembly.StockInteriorFacetBasis"
):
    """This class extends scikit-fem's ``InteriorFacetBasis`` to virtual elements, and takes stock
    ones too.

    Parameters
    ----------
    mesh : MeshPolygon, MeshTri or MeshQuad
        The cells.
    elem : Element
        A virtual element, or a vector or composite of those; on a stock mesh, any element.
    mapping : Mapping, optional
        As in scikit-fem; by default the mesh's own.
    intorder : int, optional
        The degree that the quadrature integrates exactly; 2k for a virtual element.
    quadrature : points (1, n) and weights (n,), optional
        A rule on (0, 1), in place of ``intorder``. Each of m facets may have its own, as
        ``(1, m, n)`` and ``(m, n)``.
    facets : indices (n,), mask (nfacets,), name or test of x, optional
        The facets to integrate over; by default all inner ones.
    dofs : Dofs, optional
        A numbering of the unknowns, as from ``Dofs.decompose``.
    side : 0 or 1
        Which of a facet's two cells the functions come from.
    disable_doflocs : bool
        Whether to do without ``doflocs``.

    Examples
    --------
    >>> from skfem_vem import ElementVemH1, InteriorFacetBasis, MeshPolygon
    >>> InteriorFacetBasis(MeshPolygon.init_squares(2), ElementVemH1(), side=1).nelems
    4
    """


class _VirtualFacetBasis(BlockBasis, FacetBasis, stored_as="assembly.FacetBasis"):
    def __init__(
        self,
        mesh: Mesh,
        elem: Element,
        mapping: object = None,
        intorder: int | None = None,
        quadrature: Rule | None = None,
        facets: Selection = None,
        dofs: Dofs | None = None,
        side: int = 0,
        disable_doflocs: bool = False,
    ) -> None:
        layout = self._bind(mesh, elem, mapping, dofs, disable_doflocs)
        if side not in (0, 1, -1):
            raise ValueError(f"side must be 0 or 1, not {side!r}.")
        if facets is None and isinstance(self, InteriorFacetBasis):
            facets = np.flatnonzero(mesh.f2t[1] >= 0).astype(np.int32)
        self.find = chosen_facets(mesh, facets)
        self._side = side
        chosen = np.asarray(self.find, dtype=int)
        inside = getattr(self.find, "ori", 0)
        self.tind = mesh.f2t[inside ^ int(side), chosen]
        self.tind_normals = mesh.f2t[inside, chosen]
        if (missing := chosen[(self.tind < 0) | (self.tind_normals < 0)]).size:
            raise ValueError(
                f"Facet {missing[0]} is on the boundary and has a cell on one side only."
            )
        self.nelems = len(chosen)
        if quadrature is None:
            order = 2 * max(component.element.maxdeg for component in layout.components)
            quadrature = get_quadrature(
                RefLine, order if intorder is None else checked_order(intorder)
            )
        self.X, self.W = checked_rule(quadrature, 1, self.nelems, "facet")
        s, weights = (np.broadcast_to(a, (self.nelems, a.shape[-1])) for a in (self.X[0], self.W))
        blocks = [
            FacetBlock(rows, batch, chosen[rows], (s[rows], weights[rows]))
            for rows, batch in layout.batches(self.tind)
        ]
        x, y = layout.geometry.edges_around(chosen, self.tind_normals)
        h = np.hypot(x, y)
        parameters = {"h": h, "n": np.array([y, -x]) / h}
        self._layout = replace(
            layout,
            cells=self.tind,
            blocks=blocks,
            row_parameters=parameters,
            width=self.W.shape[-1],
        )

    def _arguments(self) -> State:
        return {"quadrature": (self.X, self.W), "facets": np.asarray(self.find), "side": self._side}

    def _state(self) -> State:
        # scikit-fem's oriented arrays lose their orientation in a pickle or a copy.
        far_side = self.tind_normals != self.mesh.f2t[0, np.asarray(self.find, dtype=int)]
        return super()._state() | {"orientation": far_side if far_side.any() else None}

    def _restore(self, state: State) -> None:
        arguments = state["arguments"]
        if state["orientation"] is not None:
            arguments["facets"] = OrientedBoundary(arguments["facets"], state["orientation"])
        super()._restore(state)

    @cached_property
    def normals(self) -> DiscreteField:
        return self._spread("n")

    def with_element(self, elem: Element) -> FacetBasis:
        """Return a basis on the same points and side with another element."""
        public = InteriorFacetBasis if isinstance(self, InteriorFacetBasis) else FacetBasis
        other = public(
            self.mesh, elem, self.mapping, None, self.quadrature, self.find, side=self._side
        )
        return seen_as(other, self._layout.view)

    def project(
        self, interp: Callback, facets: Selection = None, dtype: DTypeLike | None = None
    ) -> Array:
        """Return the L² projection onto the traces; the other unknowns are zero."""
        for component in self._layout.components:
            if component.element.derivatives != 1:
                raise NotImplementedError(
                    f"Values on facets do not determine the unknowns of {component.element} there. "
                    "Use skfem_vem.dirichlet or Basis.interpolant."
                )
        free = self.get_dofs(self.find if facets is None else facets).flatten()
        return l2_projection(
            seen_as(self, replace(self._layout.view, completed=False)), interp, free, dtype
        )

    def trace(self, *args: object, **kwargs: object) -> NoReturn:
        raise NotImplementedError("scikit-fem has deprecated trace; use Basis.interpolator.")


class _VirtualInteriorFacetBasis(
    _VirtualFacetBasis, InteriorFacetBasis, stored_as="assembly.InteriorFacetBasis"
):
    pass


_VIRTUAL = {FacetBasis: _VirtualFacetBasis, InteriorFacetBasis: _VirtualInteriorFacetBasis}
