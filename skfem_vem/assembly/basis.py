"""The cell basis."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy.sparse import coo_matrix, vstack
from skfem import MeshTri

from .._arrays import Array
from ..mesh.base import PaddedMesh
from ..mesh.geometry import CellBatch
from ..mesh.locate import Locator
from ..mesh.quadrature import Rule, on_triangles
from .blocks import CellBlock
from .facet_basis import FacetBasis
from .interpolation import local_interpolant
from .l2 import l2_projection
from .layout import is_virtual
from .padded import BlockBasis
from .points import Piecewise, as_points, edge_values, probe_matrix
from .rules import CellRule


class Basis(skfem.CellBasis):
    """scikit-fem's ``Basis``, for virtual elements as well as stock ones.

    With a virtual element, forms see functions with a built-in stabilisation, and the basis
    has two more methods: ``projected()`` and ``interpolant(value, gradient)``. ``intorder`` and
    ``quadrature`` apply to each of a polygon's sub-triangles.
    """

    def __new__(cls, mesh: Any = None, elem: Any = None, *args: Any, **kwargs: Any) -> "Basis":
        virtual = is_virtual(elem) or isinstance(mesh, PaddedMesh)
        return object.__new__(_PolygonBasis if virtual and cls is Basis else cls)


class _PolygonBasis(BlockBasis, Basis):
    def __init__(
        self,
        mesh: Any,
        elem: Any,
        mapping: Any = None,
        intorder: int | None = None,
        elements: Any = None,
        quadrature: Rule | None = None,
        dofs: Any = None,
        disable_doflocs: bool = False,
    ) -> None:
        self._bind(mesh, elem, mapping, dofs)
        self.tind = None
        if elements is not None:
            self.tind = np.arange(mesh.nelements)[mesh.normalize_elements(elements)]
        self.nelems = mesh.nelements if self.tind is None else len(self.tind)
        order = 2 * max(p.element.k for p in self._parts) if intorder is None else int(intorder)
        self._rule = CellRule.of(mesh, self.mapping, order, quadrature)
        self._rule.check(self._parts, self._geometry.cells.sizes[self._cells])
        self.X, self.W = self._rule.padded(mesh.nnodes)
        self._width = len(self.W)
        self._blocks = self._split_into_blocks(self.tind)

    @property
    def _cells(self) -> Array:
        return np.arange(self.nelems) if self.tind is None else self.tind

    def _new_block(self, rows: Array, batch: CellBatch) -> CellBlock:
        return CellBlock(rows, batch, self._rule, self._rule.exactness)

    def _row_parameters(self) -> dict[str, Array]:
        # On triangles and squares this is scikit-fem's root of the Jacobian determinant.
        geometry = self._geometry
        h = np.sqrt(geometry.areas * np.where(geometry.cells.sizes == 3, 2, 1))
        return {"h": h[self._cells]}

    def _similar(self, elem: Any, elements: Any) -> Basis:
        dofs = self.dofs if elem is self.elem else None
        other = Basis(self.mesh, elem, self.mapping, None, elements, self.quadrature, dofs)
        return self._viewing(other) if isinstance(other, BlockBasis) else other

    def with_element(self, elem: Any) -> Basis:
        """A basis on the same points with another element."""
        return self._similar(elem, self.tind)

    def with_elements(self, elements: Any = None) -> Basis:
        """The same basis on a subset of the cells."""
        return self._similar(self.elem, elements)

    def boundary(
        self, facets: Any = None, intorder: int | None = None, quadrature: Rule | None = None
    ) -> FacetBasis:
        """The :class:`FacetBasis` of the same element."""
        if self.tind is not None:
            raise NotImplementedError("Boundary of subdomain not supported.")
        return FacetBasis(
            self.mesh, self.elem, self.mapping, intorder, quadrature, facets, self.dofs
        )

    def project(self, interp: Any, elements: Any = None, dtype: Any = None) -> Array:
        """The L² projection of a function, a number or values at the quadrature points."""
        cells = self.tind if elements is None else elements
        free = None if cells is None else self.get_dofs(elements=cells).flatten()
        return l2_projection(self, interp, free, dtype)

    def interpolant(self, value: Any, gradient: Any = None) -> Array:
        """The unknowns of a function: its point values and moments. H² spaces need ``gradient``.

        For a composite element, pass tuples with one callback for each field.
        """
        if nfields := self._parts[-1].field:
            if not isinstance(value, tuple | list) or len(value) != nfields + 1:
                raise ValueError(f"Pass a tuple of {nfields + 1} functions, one for each field.")
            gradient = gradient or [None] * len(value)
        else:
            value, gradient = [value], [gradient]
        u = np.zeros(self.N)
        for part in self._parts:
            for block in self._blocks:
                space = block.space(part.element)
                local = local_interpolant(space, part, value[part.field], gradient[part.field])
                u = u.astype(np.result_type(u, local), copy=False)
                u[block.numbers(part)] = local
        return u

    @property
    def _base_tensor_order(self) -> tuple[int, ...]:
        if self._parts[-1].field:
            raise NotImplementedError("Evaluate one field at a time: see Basis.split.")
        return self._parts[0].shape

    @cached_property
    def _all_blocks(self) -> list[CellBlock]:
        return self._blocks if self.tind is None else self._split_into_blocks(None)

    def probes(self, x: Array) -> coo_matrix:
        """The matrix that takes the unknowns to the values at points ``(2, n)``."""
        self._base_tensor_order  # noqa: B018 (refuses composite elements)
        x = as_points(x).reshape(2, -1)
        cells = Locator.of(self._geometry)(x)
        rows = [probe_matrix(self._geometry, p, self.N, x, cells, self._view) for p in self._parts]
        return coo_matrix(vstack(rows))

    def _evaluator(self, y: Array) -> Callable[[Array, Array], Array]:
        shape, geometry, u = self._base_tensor_order, self._geometry, self._checked(y).copy()
        inside = [Piecewise(geometry, self._all_blocks, p, u, view=self._view) for p in self._parts]

        def values(x: Array, cells: Array) -> Array:
            components = np.vstack([polynomial(x, cells) for polynomial in inside])
            for component, part in zip(components, self._parts, strict=True):
                on, traces = edge_values(geometry, part, self.N, x, cells, self._view)
                component[on] = traces @ u
            return components.reshape(*shape, len(cells))

        return values

    def interpolator(self, y: Array) -> Callable[[Array], Array]:
        """The function with the unknowns ``y``, to be called with points ``(2, ...)``."""
        values, shape = self._evaluator(y), self._base_tensor_order

        def function(x: Array) -> Array:
            x = as_points(x)
            flat = x.reshape(2, -1)
            return values(flat, Locator.of(self._geometry)(flat)).reshape(shape + x.shape[1:])

        return function

    def refinterp(
        self, y: Array, nrefs: int = 1, Nrefs: int | None = None
    ) -> tuple[MeshTri, Array]:
        """The refined sub-triangles, each on its own, and the values at their vertices."""
        geometry = self._geometry
        pattern = MeshTri.init_refdom().refined(nrefs if Nrefs is None else Nrefs)
        shown = np.flatnonzero(np.isin(geometry.triangle_cells, self._cells))
        corners = geometry.p[:, None, geometry.triangles[shown]]
        x = on_triangles(corners, (pattern.p, np.ones(pattern.nvertices)))[0][:, 0]
        t = pattern.t[:, None] + pattern.nvertices * np.arange(len(shown))[:, None]
        cells = np.repeat(geometry.triangle_cells[shown], pattern.nvertices)
        mesh = MeshTri(np.ascontiguousarray(x), t.reshape(3, -1), validate=False)
        return mesh, self._evaluator(y)(x, cells).ravel()
