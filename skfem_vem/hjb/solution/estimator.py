"""A posteriori error indicators, and the cells that they mark."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, dot, length, plain
from ...element.metric import Metric
from ...mesh.core.quadrature import gauss
from ..schemes.cordes import CordesBlock
from ..schemes.rates import total_rate
from ..schemes.upwind import UpwindBlock
from ..schemes.weights import distance_weights, relative_squared_distance, unweighted
from .solution import Solution, function_of
from .value_function import ValueFunction

#: Up to this angle, refinement soon resolves a corner in H² itself.
_MILD_ANGLE = np.radians(125)


def estimate(solution: Solution) -> Array:
    """Return an indicator η_K for each cell; the root of Σ η_K² follows the Hessian's error.

    η_K² is the sum of ‖F[u_h]‖² on the cell, the stabilisation, the jumps of the projected
    value and gradient across its edges, and their misfit with g along the boundary. Like that
    error, it is weighted by the distance from singular points.

    For the upwind scheme the terms are scaled to the unit of u. The sum then follows the error in
    the gradient where diffusion rules, and that along the drift elsewhere.

    Parameters
    ----------
    solution : Solution
        Of a stationary problem.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import estimate, examples, solve_hjb
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> estimate(solve_hjb(examples.example2().problem, basis)).shape
    (64,)
    """
    function = function_of(solution)
    if function.timed:
        raise TypeError("The estimator is for stationary problems.")
    layout, boundary, metric = function.layout, function.boundary, function.scheme.metric
    inertia = np.empty((2, 2, len(layout.cells)))
    for block in layout.blocks:
        inertia[..., block.rows] = block.space(layout.element).polynomials.stretch
    squares = _jumps(function, inertia)
    if len(boundary.exits.facets) and not boundary.has_weak_exits:
        squares += _misfit(function, inertia)
    if function.scheme.is_upwind:
        return np.sqrt(_for_upwind(function, squares))
    plain = unweighted(layout.geometry)
    for block in layout.blocks:
        local = CordesBlock(block, layout.component, function.scheme, plain)
        residual = function.residual(local).value
        squares[block.rows] += (local.dx * residual.reshape(local.dx.shape) ** 2).sum(axis=1)
        squares[block.rows] += (local.remainder(function.u) ** 2).sum(axis=1)
    if boundary.weights.varies:
        singular, geometry = boundary.singular, layout.geometry
        squares *= distance_weights(geometry, metric, singular, _MILD_ANGLE)
        # Beside a jump of g, r D²u just fails to be square integrable.
        squares *= np.sqrt(
            relative_squared_distance(geometry, metric, singular.lifted(singular.jumps))
        )
    return np.sqrt(squares)


def mark(indicators: ArrayLike, theta: float = 0.5) -> Array:
    """Return the fewest cells that hold the share ``theta`` of Σ η_K² (Dörfler's marking).

    Parameters
    ----------
    indicators : (nelements,)
        The η_K.
    theta : float
        In (0, 1].

    Examples
    --------
    >>> from skfem_vem.hjb import mark
    >>> mark([1, 3, 1, 2], 0.8).tolist()
    [1, 3]
    """
    if not 0 < theta <= 1:
        raise ValueError(f"theta must lie in (0, 1], not {theta}.")
    squares = plain(indicators, "the indicators") ** 2
    order = np.argsort(-squares, kind="stable")
    reached = np.cumsum(squares[order])
    return np.sort(order[: np.searchsorted(reached, theta * reached[-1]) + 1])


def _for_upwind(function: ValueFunction, jumps: Array) -> Array:
    """Return the upwind scheme's η_K², from the edges' terms as they count for the Hessian."""
    layout, squares = function.layout, np.empty_like(jumps)
    for block in layout.blocks:
        local = UpwindBlock(block, layout.component, function.scheme)
        best = function.residual(local)
        local.update_test_functions(best.continuation.row)
        rate = local.weight * total_rate(
            best.continuation.row.reshape(6, *local.dx.shape), local.gauge
        )
        as_values = jumps[block.rows] * (2 * local.area / layout.element.k**2) ** 2
        as_values += (local.remainder(function.u) ** 2).sum(axis=1)
        integrand = local.scaled_residual(best) ** 2 + (as_values / local.area)[:, None]
        squares[block.rows] = (rate * integrand * local.dx).sum(axis=1)
    return squares / layout.geometry.areas.sum()


def _jumps(function: ValueFunction, inertia: Array) -> Array:
    """Return each cell's term for the jumps of the value and the gradient across its edges."""
    geometry, metric = function.layout.geometry, function.scheme.metric
    s, weights = gauss(function.layout.element.k + 1)
    inner = geometry.cells.facet_cells[1] >= 0
    sides = geometry.cells.facet_cells[:, inner]
    start, end = geometry.p[:, geometry.cells.facets[:, inner]].swapaxes(0, 1)
    x = start[..., None] + (end - start)[..., None] * s
    jump = function.jets(x, sides[0]) - function.jets(x, sides[1])
    h = sum(_widths(end - start, inertia[..., cells], metric) for cells in sides) / 2
    squares = jump[0] ** 2 @ weights / h**3 + metric.product(jump[1:3], jump[1:3]) @ weights / h
    squares *= length(metric.coordinates(end - start))
    return np.bincount(sides.ravel(), np.tile(squares / 2, 2), len(geometry.cells)).astype(float)


def _misfit(function: ValueFunction, inertia: Array) -> Array:
    """Return each cell's term for the misfit with g, and with its slope, along the boundary."""
    boundary, metric = function.boundary.exits, function.scheme.metric
    s, weights = gauss(function.layout.element.k + 2)
    cells = boundary.cells
    jets = function.jets(boundary.points(s), cells)
    edges, normals = boundary.units * boundary.tangents, boundary.units * boundary.normals
    tangents = edges[..., None] + normals[..., None] * boundary.height(s, 1)
    h = _widths(edges, inertia[..., cells], metric)
    stretch = length(metric.coordinates(edges))
    value = (jets[0] - boundary.g(s)) ** 2 @ weights
    slope = (dot(jets[1:3], tangents) - boundary.g_derivative(s, 1)) ** 2 @ weights / stretch**2
    squares = boundary.lengths * stretch * (value / h**3 + slope / h)
    return np.bincount(cells, squares, len(boundary.geometry.cells))


def _widths(edges: Array, inertia: Array, metric: Metric) -> Array:
    """Return the cells' extents across the edges, scaled to give a square its diameter."""
    normals = np.array([edges[1], -edges[0]])
    spread = np.einsum("abc,bc->ac", inertia, normals)
    return np.sqrt(24 * dot(spread, spread) / metric.product(normals, normals))
