"""Where the unknowns sit, and their exact values for a given function."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from .._arrays import Array, transposed
from .._callbacks import Callback, evaluate
from ..element.polynomials import interior_nodes
from ..element.projections import Projections
from ..element.vector_projections import EdgeProjections
from ..mesh.core.geometry import Geometry
from .blocks import CellBlock
from .components import Component
from .layout import Layout


def locations(geometry: Geometry, components: Sequence[Component], count: int) -> Array:
    """Return the locations ``(2, count)`` of the unknowns, which are scikit-fem's ``doflocs``."""
    x = np.zeros((2, count))
    for component in components:
        element = component.element
        nodal, facet, interior = component.tables
        x[:, nodal] = geometry.p[:, None, : nodal.shape[1]]
        if element.facet_dofs:
            s = np.concatenate([element.value_trace.nodes, element.normal_trace.nodes])[:, None]
            start, end = geometry.p[:, None, geometry.cells.facets].transpose(2, 0, 1, 3)
            x[:, facet] = start + s * (end - start)
        if element.value_shape:
            x[:, interior] = geometry.centroids[:, None]
        elif element.interior_dofs:
            for cells, batch in geometry.batches():
                nodes = interior_nodes(batch, element.interior_degree)
                x[:, interior.T[cells]] = batch.origin + nodes
    return x


def _local_interpolant(
    space: Projections, component: Component, value: Callback, gradient: Callback
) -> Array:
    """Return the unknowns ``(ncells, size)`` of one component of a function."""
    element, batch = space.element, space.batch
    if isinstance(space, EdgeProjections):
        shape, index = component.value_shape, component.index
        return space.unknowns_of(
            lambda x: evaluate(value, "The function", shape, x + batch.origin)[index]
        )
    if gradient is None and element.derivatives == 2 and callable(value):
        raise ValueError(f"{element} has derivatives among its unknowns: pass the gradient too.")

    def values(x: Array) -> Array:
        result = evaluate(value, "The function", component.shape, x + batch.origin)
        return result[component.index][:, None]

    def slopes(x: Array) -> Array:
        given = 0 if gradient is None else gradient
        result = evaluate(given, "The gradient", (*component.shape, 2), x + batch.origin)
        return result[component.index][:, :, None]

    inside = np.empty((len(batch), 1, 0), dtype=values(batch.xy).dtype)
    if element.interior_dofs:
        x, weights = batch.quadrature(2 * element.k + 6)
        tests = transposed(space.polynomials(x, element.interior_degree))
        inside = values(x) * (weights / batch.area[:, None])[:, None] @ tests @ space.at_nodes
    return space.dofs.of(values, slopes, inside, element.k + 6)[:, 0]


def interpolant(layout: Layout[CellBlock], value: Callback, gradient: Callback) -> Array:
    """Return the unknowns of a function, as :meth:`Basis.interpolant` describes."""
    nfields = layout.components[-1].field + 1
    if nfields > 1:
        if not isinstance(value, tuple | list) or len(value) != nfields:
            raise ValueError(f"Pass a tuple of {nfields} functions, one for each field.")
        values, gradients = value, cast(Sequence[Callback], gradient) or [None] * len(value)
    else:
        values, gradients = [value], [gradient]
    u = np.zeros(layout.count)
    for component in layout.components:
        functions = values[component.field], gradients[component.field]
        for block in layout.blocks:
            local = _local_interpolant(block.space(component.element), component, *functions)
            u = u.astype(np.result_type(u, local), copy=False)
            u[block.numbers(component)] = local
    return u
