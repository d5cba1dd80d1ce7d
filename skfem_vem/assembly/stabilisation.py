"""Explicit stabilisation forms, for use with the pure projections."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import BilinearForm, CellBasis, DiscreteField
from skfem.assembly.form.coo_data import COOData
from skfem.assembly.form.form import FormExtraParams

from .._arrays import Array, plain, transposed
from ..element.metric import EUCLIDEAN, Metric
from ..element.projections import Projections
from ..element.stabilisation import classical, natural_weight
from ..element.vector_projections import EdgeProjections
from .blocks import CellBlock, View
from .components import Component
from .layout import layout_of
from .padded import BlockBasis, padded_slots
from .sparse import triplets


class StabilisationForm(BilinearForm):
    """A stabilisation acts on the remainders, which have unknowns but no values at points.

    ``factor`` gives, for a batch of cells, the Z of the local matrices ZᵀZ. The keyword
    ``weight`` of ``assemble`` scales them: a number, or one for each cell. Over a stock
    element there is no remainder, and the matrix is zero.
    """

    def __init__(self, factor: Callable[[Projections], Array], metric: Metric = EUCLIDEAN) -> None:
        def stabilisation(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
            return np.zeros(w.x.shape[1:])

        super().__init__(stabilisation)
        self._factor, self._metric = factor, metric

    def _local(
        self, basis: CellBasis, weight: ArrayLike
    ) -> Iterator[tuple[CellBlock, Component, Array]]:
        if np.shape(weight) not in ((), (basis.nelems,)):
            raise ValueError(f"weight must be a number or {basis.nelems} of them, one per cell.")
        weights = np.broadcast_to(plain(weight, "weight"), basis.nelems)
        layout = layout_of(basis).seen_as(View(metric=self._metric))
        for block in layout.blocks:
            if not isinstance(block, CellBlock):
                raise TypeError("A stabilisation is assembled over cells, not facets.")
            for component in layout.components:
                if component.element.derivatives:
                    factor = self._factor(block.space(component.element.scalar))
                    if isinstance(space := block.space(component.element), EdgeProjections):
                        factor = factor @ space.to_potential
                    yield (
                        block,
                        component,
                        weights[block.rows, None, None] * (transposed(factor) @ factor),
                    )

    def _assemble(
        self,
        ubasis: CellBasis,
        vbasis: CellBasis | None = None,
        weight: ArrayLike = 1.0,
        **keywords: object,
    ) -> Any:
        if not isinstance(ubasis, BlockBasis):
            return super()._assemble(ubasis, vbasis)
        if vbasis is not None and not (
            isinstance(vbasis, BlockBasis) and layout_of(vbasis).blocks is layout_of(ubasis).blocks
        ):
            raise ValueError("A stabilisation takes one basis for trial and test functions.")
        local = self._local(ubasis, weight)
        indices, data = triplets((b.numbers(p), b.numbers(p), entries) for b, p, entries in local)
        return indices, data, (ubasis.N, ubasis.N), None

    def elemental(self, basis: CellBasis, weight: ArrayLike = 1.0, **keywords: object) -> COOData:
        """Return the local matrices, padded like those of any other form."""
        if not isinstance(basis, BlockBasis):
            return super().elemental(basis)
        data = np.zeros(
            (basis.Nbfun, basis.Nbfun, basis.nelems), np.result_type(np.asarray(weight), float)
        )
        for block, component, entries in self._local(basis, weight):
            slots = padded_slots(basis, block, component)
            data[slots[:, None], slots[:, :, None], block.rows[:, None, None]] = entries
        indices = np.broadcast_arrays(basis.element_dofs[None], basis.element_dofs[:, None])
        return COOData(np.reshape(indices, (2, -1)), data.ravel(), (basis.N,) * 2, data.shape[:2])


dofi_dofi = StabilisationForm(lambda space: classical(space, natural_weight(space)))
dofi_dofi.__doc__ = """The classical stabilisation Σ dof_i(u - Πu) dof_i(v - Πv), a bilinear form.

For the H² spaces it has the factor h_K⁻². Add it to a form assembled over ``basis.projected()``.

Parameters
----------
weight : number or (nelements,)
    A keyword of ``assemble``, which scales it.

Examples
--------
>>> from skfem.models import laplace
>>> from skfem_vem import Basis, ElementVemH1, MeshPolygon, dofi_dofi
>>> basis = Basis(MeshPolygon.init_squares(2), ElementVemH1(2))
>>> (laplace.assemble(basis.projected()) + dofi_dofi.assemble(basis, weight=2)).shape
(25, 25)
"""
