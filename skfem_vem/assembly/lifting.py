"""A function of H¹, H(div) or H(curl), recognised by its values and restated in a higher degree.

The higher space holds its traces and moments. An L² projection would miss those, since it sees
only the polynomial part of the function and a remainder that means something else in each space.
"""

from typing import cast

import numpy as np
from skfem import CellBasis

from .._arrays import Array, apply, transposed
from ..element.polynomials import dimension
from ..element.spaces import ElementVemH1
from ..element.vector_projections import EdgeProjections
from ..element.vector_spaces import ElementVemHcurl, ElementVemHdiv
from .blocks import CellBlock
from .components import Component
from .layout import Layout, layout_of

#: The families in which a function can be restated in a higher degree.
_NESTED = ElementVemH1, ElementVemHdiv, ElementVemHcurl


def lifted(basis: CellBasis, component: Component, values: Array) -> Array | None:
    """Return the unknowns of the function with these ``values`` at the basis's points, if it lies
    in a space of the same family and a lower degree; otherwise ``None``."""
    element = component.element
    family = next((cls for cls in _NESTED if isinstance(element, cls)), None)
    if family is None:
        return None
    least_degree = 1 if family is ElementVemH1 else 0
    for k in range(least_degree, element.k):
        lower = layout_of(basis.with_element(family(k)))
        if (u := _recognised(lower, values.reshape(-1, *values.shape[-2:]))) is not None:
            restate = _restated if family is ElementVemH1 else _restated_field
            return restate(lower, u, layout_of(basis), component)
    return None


def _recognised(layout: Layout[CellBlock], values: Array) -> Array | None:
    """Return the unknowns of the function that has these values, or ``None`` if there is none."""
    component = layout.component
    slack = 1e-11 * np.abs(values).max(initial=0)
    u = np.zeros(layout.count, np.result_type(values, float))
    found = []
    for block in layout.blocks:
        own = np.hstack(list(values[:, block.rows, : block.dx.shape[1]]))
        table = np.hstack([block.table((component, v), layout.view) for v in component.values])
        q, r = np.linalg.qr(table)
        moments = apply(transposed(q), own)
        if r.shape[1] < r.shape[2] or np.abs(apply(q, moments) - own).max() > slack:
            return None
        u[block.numbers(component)] = np.linalg.solve(r, moments[..., None])[..., 0]
        found.append((table, block.numbers(component), own))
    # Neighbours must agree on the unknowns that they share.
    misfits = (np.abs(apply(table, u[numbers]) - own).max() for table, numbers, own in found)
    return u if max(misfits, default=0) <= 100 * slack else None


def _restated(
    lower: Layout[CellBlock], u: Array, layout: Layout[CellBlock], to: Component
) -> Array:
    """Return the unknowns in the component ``to`` of the H¹ function ``u`` of a lower degree."""
    nodal, facet, _ = lower.component.tables
    trace, facets = lower.element.value_trace, layout.geometry.cells.facets
    restated = np.zeros(layout.count, u.dtype)
    restated[to.tables[0]] = u[nodal]
    data = u[np.vstack([nodal[0, facets], facet.reshape(-1, facets.shape[1])])]
    restated[to.tables[1]] = trace.evaluation(to.element.value_trace.nodes) @ trace.known @ data
    for block in lower.blocks:
        space = block.space(lower.element)
        series = apply(space.value, u[block.numbers(lower.component)])
        series = series[:, : to.element.interior_dofs]
        at_nodes = space.polynomials(space.polynomials.nodes(to.element.interior_degree))
        inside = apply(transposed(at_nodes[:, : series.shape[1]]), series)
        restated[to.tables[2].T[block.batch.cells]] = inside
    is_used = np.zeros(layout.count, dtype=bool)
    for block in layout.blocks:
        is_used[block.numbers(to)] = True
    return restated * is_used


def _restated_field(
    lower: Layout[CellBlock], u: Array, layout: Layout[CellBlock], to: Component
) -> Array:
    """Do as :func:`_restated` does, for a field in H(div) or H(curl)."""
    restated = np.zeros(layout.count, u.dtype)
    _, low = lower.element.value_trace.rule
    s, high = to.element.value_trace.rule
    along = high[:, None] * lower.element.value_trace.evaluation(s) / low
    for block in lower.blocks:
        source, own = block.space(lower.element), u[block.numbers(lower.component)]
        series = apply(source.gradient, own)[:, :, None]
        target = cast(EdgeProjections, block.space(to.element))
        local = target.unknowns_of(lambda x, s=source, c=series: (c @ s.polynomials(x))[:, :, 0])  # type: ignore[misc]
        # The polynomial part has the moments, but not the traces or the curl.
        _, edges, _, inside = target.dofs.split(local)
        _, known, _, curls = source.dofs.split(own)
        edges[:] = known @ along.T
        count = dimension(lower.element.k) - 1
        inside[:, : dimension(to.element.k) - 1] = 0
        inside[:, :count] = curls[:, :count]
        restated[block.numbers(to)] = local
    return restated
