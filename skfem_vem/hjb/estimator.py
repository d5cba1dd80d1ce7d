"""A posteriori error indicators, and the cells that they mark."""

from typing import Any

import numpy as np

from .._arrays import Array, dot, length
from ..mesh.quadrature import gauss
from .solution import Solution
from .system import Terms


def estimate(solution: Solution) -> Array:
    """An indicator η_K for each cell; the root of Σ η_K² follows the error in the H² norm.

    η_K² is the sum of ‖F[u_h]‖² on the cell, the stabilisation, the jumps of the projected
    value and gradient across its edges, and their misfit with g along the boundary.
    """
    if hasattr(solution, "time"):
        raise TypeError("The estimator is for stationary problems.")
    basis = solution.basis
    squares = _jumps(solution) + _boundary_misfit(solution)
    for block in basis._blocks:
        terms = Terms(block, basis._parts[0], solution._scheme)
        residual = solution._hamiltonian(terms.x, terms.jets(terms.series(solution.u))).value
        squares[block.rows] += (terms.dx * residual.reshape(terms.dx.shape) ** 2).sum(axis=1)
        squares[block.rows] += (terms.remainder(solution.u) ** 2).sum(axis=1)
    return np.sqrt(squares)


def mark(indicators: Array, theta: float = 0.5) -> Array:
    """Dörfler's choice: the fewest cells that hold the share ``theta`` of Σ η_K²."""
    if not 0 < theta <= 1:
        raise ValueError(f"theta must lie in (0, 1], not {theta}.")
    squares = np.asarray(indicators) ** 2
    order = np.argsort(-squares, kind="stable")
    reached = np.cumsum(squares[order])
    return np.sort(order[: np.searchsorted(reached, theta * reached[-1]) + 1])


def _jumps(solution: Any) -> Array:
    geometry, (s, weights) = solution.basis._geometry, gauss(solution.basis.elem.k + 1)
    inner = geometry.cells.facet_cells[1] >= 0
    sides = geometry.cells.facet_cells[:, inner]
    start, end = geometry.p[:, geometry.cells.facets[:, inner]].swapaxes(0, 1)
    x = start[..., None] + (end - start)[..., None] * s
    jump = solution._jets(x, sides[0]) - solution._jets(x, sides[1])
    h = geometry.diameters[sides].mean(axis=0)[:, None]
    squares = length(end - start) * (
        (jump[0] ** 2 / h**3 + dot(jump[1:3], jump[1:3]) / h) @ weights
    )
    return np.bincount(sides.ravel(), np.tile(squares / 2, 2), len(geometry.cells)).astype(float)


def _boundary_misfit(solution: Any) -> Array:
    rim, (s, weights) = solution._rim, gauss(solution.basis.elem.k + 2)
    cells = rim.geometry.cells.owner[rim.corners]
    jets = solution._jets(rim.points(s), cells)
    tangents = rim.tangents[..., None] + rim.normals[..., None] * rim.height(s, 1)
    h = rim.geometry.diameters[cells, None]
    misfit = (jets[0] - rim.g(s)) ** 2 / h**3 + (
        dot(jets[1:3], tangents) - rim.g_derivative(s, 1)
    ) ** 2 / h
    return np.bincount(cells, rim.lengths * (misfit @ weights), len(rim.geometry.cells))
