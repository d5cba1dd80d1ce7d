"""A posteriori error indicators, and the cells that they mark."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, dot, length
from ...mesh.core.quadrature import gauss
from ..schemes.residual import BlockResidual
from .solution import Solution, function_of
from .value_function import ValueFunction


def estimate(solution: Solution) -> Array:
    """An indicator η_K for each cell; the root of Σ η_K² follows the error in the H² norm.

    η_K² is the sum of ‖F[u_h]‖² on the cell, the stabilisation, the jumps of the projected
    value and gradient across its edges, and their misfit with g along the boundary.

    Parameters
    ----------
    solution : Solution
        Of a stationary problem.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import estimate, examples, solve_hjb
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> solution = solve_hjb(examples.example2().problem, basis)
    >>> estimate(solution).shape
    (64,)
    """
    function = function_of(solution)
    if function.timed:
        raise TypeError("The estimator is for stationary problems.")
    layout = function.layout
    squares = _jumps(function) + _boundary_misfit(function)
    for block in layout.blocks:
        local = BlockResidual(block, layout.component, function.scheme)
        residual = function.operator(local.x, local.jets(local.series(function.u))).value
        squares[block.rows] += (local.dx * residual.reshape(local.dx.shape) ** 2).sum(axis=1)
        squares[block.rows] += (local.remainder(function.u) ** 2).sum(axis=1)
    return np.sqrt(squares)


def mark(indicators: ArrayLike, theta: float = 0.5) -> Array:
    """Dörfler's choice: the fewest cells that hold the share ``theta`` of Σ η_K².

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
    squares = np.asarray(indicators) ** 2
    order = np.argsort(-squares, kind="stable")
    reached = np.cumsum(squares[order])
    return np.sort(order[: np.searchsorted(reached, theta * reached[-1]) + 1])


def _jumps(function: ValueFunction) -> Array:
    geometry, (s, weights) = function.layout.geometry, gauss(function.basis.elem.k + 1)
    inner = geometry.cells.facet_cells[1] >= 0
    sides = geometry.cells.facet_cells[:, inner]
    start, end = geometry.p[:, geometry.cells.facets[:, inner]].swapaxes(0, 1)
    x = start[..., None] + (end - start)[..., None] * s
    jump = function.jets(x, sides[0]) - function.jets(x, sides[1])
    h = geometry.diameters[sides].mean(axis=0)[:, None]
    squares = length(end - start) * (
        (jump[0] ** 2 / h**3 + dot(jump[1:3], jump[1:3]) / h) @ weights
    )
    return np.bincount(sides.ravel(), np.tile(squares / 2, 2), len(geometry.cells)).astype(float)


def _boundary_misfit(function: ValueFunction) -> Array:
    boundary, (s, weights) = function.boundary, gauss(function.basis.elem.k + 2)
    cells = boundary.geometry.cells.owner[boundary.corners]
    jets = function.jets(boundary.points(s), cells)
    tangents = boundary.tangents[..., None] + boundary.normals[..., None] * boundary.height(s, 1)
    h = boundary.geometry.diameters[cells, None]
    misfit = (jets[0] - boundary.g(s)) ** 2 / h**3 + (
        dot(jets[1:3], tangents) - boundary.g_derivative(s, 1)
    ) ** 2 / h
    return np.bincount(cells, boundary.lengths * (misfit @ weights), len(boundary.geometry.cells))
