"""Where the unknowns sit, and their exact values for a given function."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, transposed
from .._callbacks import Callback, evaluate
from ..element.polynomials import interior_nodes
from ..element.projections import Projections
from ..mesh.geometry import Geometry
from .layout import Part


def locations(geometry: Geometry, parts: Sequence[Part], count: int) -> Array:
    """scikit-fem's ``doflocs``."""
    x = np.zeros((2, count))
    for part in parts:
        element, (nodal, facet, interior) = part.element, part.tables
        x[:, nodal] = geometry.p[:, None, : nodal.shape[1]]
        if element.facet_dofs:
            s = np.concatenate([element._trace.nodes, element._normal_trace.nodes])[:, None]
            start, end = geometry.p[:, None, geometry.cells.facets].transpose(2, 0, 1, 3)
            x[:, facet] = start + s * (end - start)
        if element.interior_dofs:
            for cells, batch in geometry.batches():
                nodes = interior_nodes(batch, element._interior_degree)
                x[:, interior.T[cells]] = batch.origin + nodes
    return x


def local_interpolant(space: Projections, part: Part, value: Callback, gradient: Callback) -> Array:
    """The unknowns ``(ncells, size)`` of one component of a function."""
    element, batch = space.element, space.batch
    if gradient is None and element._derivatives == 2 and callable(value):
        raise ValueError(f"{element} has derivatives among its unknowns: pass the gradient too.")

    def values(x: Array) -> Array:
        return evaluate(value, "The function", part.shape, x + batch.origin)[part.index][:, None]

    def slopes(x: Array) -> Array:
        given = 0 if gradient is None else gradient
        result = evaluate(given, "The gradient", (*part.shape, 2), x + batch.origin)
        return result[part.index][:, :, None]

    inside = np.empty((len(batch), 1, 0), dtype=values(batch.xy).dtype)
    if element.interior_dofs:
        x, weights = batch.quadrature(2 * element.k + 6)
        tests = transposed(space.polynomials(x, element._interior_degree))
        inside = values(x) * (weights / batch.area[:, None])[:, None] @ tests @ space.at_nodes
    return space.dofs.of(values, slopes, inside, element.k + 6)[:, 0]
