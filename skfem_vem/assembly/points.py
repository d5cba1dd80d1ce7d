"""Functions at arbitrary points.

Inside a cell a function is its projection Π_k. On an edge of a continuous space it is its
trace, which is known exactly and is the same from both sides.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, diags

from .._arrays import Array, plain, transposed
from ..element.carriers import Derivative
from ..element.polynomials import dimension, stretched_monomials
from ..mesh.core.geometry import Geometry
from ..mesh.core.locate import nearest_on_segments
from .blocks import Block, View, projection
from .components import Component
from .fields import Entry
from .sparse import summed
from .traces import trace_matrix

#: Points are evaluated for so many cells at a time, which bounds the size of the work arrays.
_CHUNK = 2**13


def as_points(x: ArrayLike) -> Array:
    """Return ``x`` as an array ``(2, ...)``, and refuse any other shape."""
    points = plain(x, "the points", float)
    if points.shape[:1] != (2,):
        raise ValueError(f"Points must have shape (2, ...), not {points.shape}.")
    return points


class Piecewise:
    """A piecewise polynomial holds the projections of a scalar function and some derivatives."""

    def __init__(
        self,
        geometry: Geometry,
        blocks: Sequence[Block],
        component: Component,
        u: Array,
        derivatives: Sequence[Derivative] = ((),),
        view: View = View(stabilised=False),  # noqa: B008 (immutable)
    ) -> None:
        self._origins, self._degree = geometry.centroids, component.element.maxdeg
        self._shrink = np.zeros((2, 2, len(geometry.cells)))
        shape = len(geometry.cells), len(derivatives), dimension(self._degree)
        self._coefficients = np.zeros(shape, u.dtype)
        for block in blocks:
            space, cells = block.space(component.element), block.batch.cells
            self._shrink[..., cells] = space.polynomials.shrink
            for i, derivative in enumerate(derivatives):
                local = projection(space, derivative, view) @ u[block.numbers(component), None]
                local = space.polynomials.in_monomials(local)[..., 0]
                self._coefficients[cells, i, : local.shape[1]] = local

    def __call__(self, x: Array, cells: Array) -> Array:
        """Return the values ``(nderivatives, n, ...)`` at points ``(2, n, ...)`` in n cells."""
        grouped = x[..., None] if x.ndim == 2 else x
        values = np.empty(
            (self._coefficients.shape[1], *grouped.shape[1:]), self._coefficients.dtype
        )
        for start in range(0, len(cells), _CHUNK):
            some = slice(start, start + _CHUNK)
            own = cells[some]
            offsets = grouped[:, some] - self._origins[:, own, None]
            powers = stretched_monomials(self._shrink[..., own], offsets, self._degree)
            values[:, some] = (self._coefficients[own] @ powers).swapaxes(0, 1)
        return values.reshape(len(values), *x.shape[1:])


def edge_values(
    geometry: Geometry, component: Component, count: int, x: Array, cells: Array, view: View
) -> tuple[Array, csr_matrix]:
    """Return the indices of the points that take the trace, and the matrix that gives it there."""
    corners, s = np.full(len(cells), -1), np.zeros(len(cells))
    trace = component.element.value_trace
    if trace.ends and trace.unknown is None and view.stabilised:
        for rows, batch in geometry.batches(cells):
            start = geometry.p[:, batch.vertices]
            fractions, gaps = nearest_on_segments(x[:, rows, None], start, batch.edges)
            nearest = np.arange(len(rows)), gaps.argmin(axis=1)
            slack = 1e-10 * batch.diameter + 8 * np.spacing(np.abs(x[:, rows]).max(axis=0))
            corners[rows] = np.where(gaps[nearest] <= slack, batch.corners[nearest], -1)
            s[rows] = fractions[nearest]
    on = np.flatnonzero(corners >= 0)
    return on, trace_matrix(geometry, component, count, corners[on], s[on, None])


def probe_matrix(
    geometry: Geometry, entry: Entry, count: int, x: Array, cells: Array, view: View
) -> csr_matrix:
    """Return the matrix from the unknowns to one entry of the value at points in given cells."""
    component, derivative = entry
    pieces = []
    for rows, batch in geometry.batches(cells, weight=component.element.local_size(1) + 1):
        block = Block(rows, batch, view.metric)
        space = block.space(component.element)
        coefficients = projection(space, derivative, view)
        values = space.polynomials(x[:, rows, None] - batch.origin)[:, : coefficients.shape[1]]
        pieces.append((rows[:, None], block.numbers(component), transposed(values) @ coefficients))
    on, traces = edge_values(geometry, component, count, x, cells, view)
    inside = np.ones(len(cells))
    inside[on] = 0
    spread = csr_matrix((np.ones(len(on)), (on, np.arange(len(on)))), (len(cells), len(on)))
    return diags(inside) @ summed(pieces, (len(cells), count)) + spread @ traces
