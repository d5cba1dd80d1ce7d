"""A function of ``ElementVemH1``, recognised by its values and restated in a higher degree.

The higher space holds its traces and moments. An L² projection would miss those, since it sees
only the polynomial part of the function and a remainder that means something else in each space.
"""

import numpy as np
from skfem import CellBasis

from .._arrays import Array, apply, transposed
from ..element.spaces import ElementVemH1
from .blocks import CellBlock
from .components import Component
from .layout import Layout, layout_of


def lifted(basis: CellBasis, component: Component, values: Array) -> Array | None:
    """The unknowns, if ``values`` at the basis's points are those of a lower degree."""
    for k in range(1, component.element.k) if isinstance(component.element, ElementVemH1) else ():
        lower = layout_of(basis.with_element(ElementVemH1(k)))
        if (u := _recognised(lower, values)) is not None:
            return _restated(lower, u, layout_of(basis), component)
    return None


def _recognised(layout: Layout[CellBlock], values: Array) -> Array | None:
    entry, slack = (layout.component, ()), 1e-11 * np.abs(values).max(initial=0)
    u = np.zeros(layout.count, np.result_type(values, float))
    pairs = [(block, values[block.rows, : block.dx.shape[1]]) for block in layout.blocks]
    for block, own in pairs:
        q, r = np.linalg.qr(block.table(entry, layout.view))
        moments = apply(transposed(q), own)
        if r.shape[1] < r.shape[2] or np.abs(apply(q, moments) - own).max() > slack:
            return None
        u[block.numbers(layout.component)] = np.linalg.solve(r, moments[..., None])[..., 0]
    # Neighbours must agree on the unknowns that they share.
    misfits = (np.abs(block.evaluate(entry, layout.view, u) - own).max() for block, own in pairs)
    return u if max(misfits, default=0) <= 100 * slack else None


def _restated(
    lower: Layout[CellBlock], u: Array, layout: Layout[CellBlock], to: Component
) -> Array:
    (nodal, facet, _), trace = lower.component.tables, lower.element.value_trace
    restated, facets = np.zeros(layout.count, u.dtype), layout.geometry.cells.facets
    restated[to.tables[0]] = u[nodal]
    data = u[np.vstack([nodal[0, facets], facet.reshape(-1, facets.shape[1])])]
    restated[to.tables[1]] = trace.evaluation(to.element.value_trace.nodes) @ trace.known @ data
    for block in lower.blocks:
        space = block.space(lower.element)
        series = apply(space.value, u[block.numbers(lower.component)])[
            :, : to.element.interior_dofs
        ]
        at_nodes = space.polynomials(space.polynomials.nodes(to.element.interior_degree))
        inside = apply(transposed(at_nodes[:, : series.shape[1]]), series)
        restated[to.tables[2].T[block.batch.cells]] = inside
    is_used = np.zeros(layout.count, dtype=bool)
    for block in layout.blocks:
        is_used[block.numbers(to)] = True
    return restated * is_used
