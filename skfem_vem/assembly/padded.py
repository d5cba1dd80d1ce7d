"""What cell and facet bases share: blocks inside, scikit-fem's padded arrays on demand."""

import copy
from functools import cached_property
from typing import Any, ClassVar, TypeVar
from weakref import WeakSet

import numpy as np
from skfem import DiscreteField

from .._arrays import Array
from .._plottable import Plottable
from .._warnings import warn
from ..element.carriers import Derivative
from ..mesh.convert import geometry_of
from ..mesh.geometry import CellBatch, Geometry
from .blocks import Block, View
from .decomposed import as_part_of_the_whole
from .fields import as_fields, tensors
from .interpolation import locations
from .layout import Part, PolygonDofs, is_virtual, parts_of

Self = TypeVar("Self", bound="BlockBasis")


class BlockBasis(Plottable):
    """Padded slots hold zero functions; padded points repeat real ones with zero weight."""

    _warned: ClassVar["WeakSet[Geometry]"] = WeakSet()
    _view = View()
    _blocks: list[Any]
    _width: int  #: the number of points in a padded row
    element_dofs: Array
    nelems: int
    N: int

    def _bind(self, mesh: Any, elem: Any, mapping: Any, dofs: Any) -> None:
        if not is_virtual(elem):
            name = elem.__name__ if isinstance(elem, type) else type(elem).__name__
            raise TypeError(
                f"{name} needs a reference cell, which a MeshPolygon does not have. Use "
                "ElementVemH1 for Lagrange elements and ElementPolygonDG for discontinuous ones."
            )
        if isinstance(elem, type):
            raise TypeError(f"Pass an element, not its class: {elem.__name__}().")
        self._geometry = geometry_of(mesh)
        if hasattr(dofs, "_globnums"):
            self._geometry = as_part_of_the_whole(self._geometry, dofs)
        self.mesh, self.elem = mesh, elem
        self.mapping = mesh._mapping() if mapping is None else mapping
        self.dofs = PolygonDofs(mesh, elem) if dofs is None else dofs
        self._parts = parts_of(elem, self.dofs)
        self.Nbfun = self._local_size(mesh.nnodes)

    def _local_size(self, n: int) -> int:
        return sum(part.element._local_size(n) for part in self._parts)

    def _new_block(self, rows: Array, batch: CellBatch) -> Block:
        raise NotImplementedError

    def _row_parameters(self) -> dict[str, Array]:
        """The entries of a form's ``w`` that are constant on each row."""
        raise NotImplementedError

    def _spread(self, name: str) -> DiscreteField:
        return DiscreteField(np.repeat(self._row_parameters()[name][..., None], self._width, -1))

    def mesh_parameters(self) -> DiscreteField:
        return self._spread("h")

    def _split_into_blocks(self, cells: Array | None) -> list[Any]:
        weight = 1 + (self._local_size(6) + 5) // 6
        return [self._new_block(*batch) for batch in self._geometry.batches(cells, weight)]

    def projected(self: Self, degree: int | None = None) -> Self:
        """The same basis without its built-in stabilisation.

        Its functions are the pure projections Π_k v, Π_{k-1} ∇v and Π_{k-2} D²v, with value
        and gradient cut down to ``degree`` if one is given.
        """
        if degree is not None and degree < 0:
            raise ValueError(f"degree must not be negative: {degree}")
        return self._seen_as(View(stabilised=False, degree=degree))

    def _seen_as(self: Self, view: View) -> Self:
        other = copy.copy(self)
        vars(other).pop("basis", None)
        other._view = view
        return other

    def _viewing(self, other: Self) -> Self:
        other._view = self._view
        return other

    @cached_property
    def doflocs(self) -> Array:
        return locations(self._geometry, self._parts, self.N)

    def _padded(self, values: Array) -> Array:
        npoints = values.shape[-1]
        return values if npoints == self._width else values[..., np.arange(self._width) % npoints]

    @cached_property
    def dx(self) -> Array:
        dx = np.zeros((self.nelems, self._width))
        for block in self._blocks:
            dx[block.rows, : block.dx.shape[1]] = block.dx
        return dx

    @cached_property
    def _x(self) -> DiscreteField:
        x = np.empty((2, self.nelems, self._width))
        for block in self._blocks:
            x[:, block.rows] = self._padded(block.x)
        return DiscreteField(x)

    def global_coordinates(self) -> DiscreteField:
        return self._x

    def _slots(self, block: Block, part: Part) -> Array:
        """Where a block's local unknowns stand among the padded ones."""
        padded = self.element_dofs[:, block.rows].T
        return (block.numbers(part)[:, :, None] == padded[:, None]).argmax(axis=2)

    @cached_property
    def basis(self) -> list[tuple[DiscreteField, ...]]:
        self._warn_of_padding()

        def entry(part: Part, derivative: Derivative) -> Array:
            table = np.zeros((self.Nbfun, self.nelems, self._width))
            for block in self._blocks:
                values = self._padded(block.table((part, derivative), self._view).swapaxes(1, 2))
                table[self._slots(block, part), block.rows[:, None]] = values
            return table

        fields = tensors(self._parts, (self.Nbfun, self.nelems, self._width), entry)
        return [
            as_fields([[tensor[..., j, :, :] for tensor in field] for field in fields])
            for j in range(self.Nbfun)
        ]

    def _warn_of_padding(self) -> None:
        needed = sum(block.dx.size * self._local_size(block.batch.n) ** 2 for block in self._blocks)
        padded = self.nelems * self._width * self.Nbfun**2
        if padded > max(20 * needed, 1e6) and self._geometry not in self._warned:
            self._warned.add(self._geometry)
            warn(
                f"scikit-fem's assembly pads every cell to the {self.mesh.nnodes} vertices of the "
                f"largest, which on this mesh is {padded / needed:.0f} times the work. "
                "skfem_vem.asm(form, basis) gives the same result without padding."
            )

    def _checked(self, u: Any) -> Array:
        u = np.asarray(u)
        if u.shape != (self.N,):
            raise ValueError(f"Expected a vector of the basis's {self.N} unknowns, got {u.shape}.")
        return u.astype(np.result_type(u, float), copy=False)

    def interpolate(self, w: Array) -> DiscreteField | tuple[DiscreteField, ...]:
        """The function with the unknowns ``w``, as forms see it at the quadrature points."""
        u = self._checked(w)

        def entry(part: Part, derivative: Derivative) -> Array:
            values = np.empty((self.nelems, self._width), u.dtype)
            for block in self._blocks:
                values[block.rows] = self._padded(block.evaluate((part, derivative), self._view, u))
            return values

        fields = as_fields(tensors(self._parts, (self.nelems, self._width), entry, u.dtype))
        return fields if len(fields) > 1 else fields[0]

    def split_indices(self) -> list[Array]:
        """The unknowns of each component."""
        if self._parts[0].element is self.elem:
            return [np.arange(self.N, dtype=np.int32)]
        return super().split_indices()  # type: ignore[misc]

    def split_bases(self) -> list[Any]:
        """A basis on the same points for each component."""
        if hasattr(self.elem, "elems"):
            elements = self.elem.elems
        elif hasattr(self.elem, "elem"):
            elements = [self.elem.elem] * self.elem.dim
        else:
            return [self]
        return [self.with_element(element) for element in elements]  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return (
            f"<skfem_vem {type(self).__name__.removeprefix('_Polygon')}"
            f"({type(self.mesh).__name__}, {type(self.elem).__name__}) object>\n"
            f"  Number of elements: {self.nelems}\n  Number of DOFs: {self.N}"
        )
