"""Difference quotients of the values at the nodes of a grid."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array
from ..problems.jets import symmetric, upper_triangle
from .grid import Grid

_weights: "WeakKeyDictionary[Grid, Array]" = WeakKeyDictionary()


def _least_squares_weights(grid: Grid) -> Array:
    """Return the weights ``(d, nedges)`` from rises along edges to boundary gradients."""
    if grid not in _weights:
        start, end = grid.gradient_edges
        steps = (grid.x[:, end] - grid.x[:, start]) / grid.spacing[:, start]
        weighted, nodes = steps / (steps**2).sum(axis=0), np.searchsorted(grid.boundary, start)
        normal = np.zeros((len(grid.boundary), grid.dimension, grid.dimension))
        np.add.at(normal, nodes, np.einsum("in,jn->nij", weighted, steps))
        inverses = np.linalg.pinv(normal, hermitian=True)[nodes]
        _weights[grid] = np.einsum("nij,jn->in", inverses, weighted) / grid.spacing[:, start]
    return _weights[grid]


def boundary_slopes(grid: Grid, directions: Array) -> csr_matrix:
    """Return the matrix for the derivatives along ``directions`` ``(d, N)``, on the boundary."""
    start, end = grid.gradient_edges
    entries = (_least_squares_weights(grid) * directions[:, start]).sum(axis=0)
    places = np.r_[start, start], np.r_[end, start]
    return csr_matrix((np.r_[entries, -entries], places), (grid.size, grid.size))


def one_sided(grid: Grid, values: Array, axis: int) -> Array:
    """Return the backward and forward quotients along an axis; a missing one is zero."""
    rises = values[grid.neighbours[:, axis]] - values
    return rises * [[-1], [1]] / grid.lengths[:, axis]


def central(grid: Grid, values: Array, axis: int) -> Array:
    """Return the slope of the parabola through each node and its two neighbours."""
    (backward, forward), (before, after) = one_sided(grid, values, axis), grid.lengths[:, axis]
    return (backward * after + forward * before) / (before + after)


def second(grid: Grid, values: Array, axis: int) -> Array:
    """Return the second difference along an axis, or one nearby where a neighbour is missing."""
    backward, forward = one_sided(grid, values, axis)
    is_whole = grid.has_neighbour[:, axis].all(axis=0)
    found = np.where(is_whole, 2 * (forward - backward) / grid.lengths[:, axis].sum(axis=0), 0)
    return np.where(is_whole, found, found[grid.nearest_inner])


class Differences:
    """This computes the difference quotients of u when they are first asked for."""

    def __init__(self, grid: Grid, u: Array) -> None:
        self.grid, self.u = grid, u

    def _on_boundary(self, rises: Array) -> Array:
        start, size = self.grid.gradient_edges[0], self.grid.size
        weights = _least_squares_weights(self.grid)
        return np.array([np.bincount(start, row * rises, size) for row in weights])

    @cached_property
    def boundary_gradient(self) -> Array:
        """Return a one-sided gradient at the boundary nodes, and zero at the others."""
        start, end = self.grid.gradient_edges
        return self._on_boundary(self.u[end] - self.u[start])

    @cached_property
    def gradient(self) -> Array:
        grid = self.grid
        inside = [central(grid, self.u, axis) for axis in range(grid.dimension)]
        return np.where(grid.has_neighbour.all(axis=0), inside, self.boundary_gradient)

    @cached_property
    def slopes(self) -> Array:
        """Return the backward and forward slopes ``(2, d, N)``; the gradient fills any gap."""
        grid = self.grid
        found = np.stack([one_sided(grid, self.u, axis) for axis in range(grid.dimension)], axis=1)
        return np.where(grid.has_neighbour, found, self.gradient)

    @cached_property
    def hessian(self) -> Array:
        """Return the upper triangle of the Hessian."""
        grid = self.grid
        return np.array(
            [
                second(grid, self.u, i) if i == j else self._mixed(i, j)
                for i, j in upper_triangle(grid.dimension)
            ]
        )

    def _mixed(self, i: int, j: int) -> Array:
        """Difference the slopes along axis i along axis j, but only those that are central."""
        grid = self.grid
        is_central = np.asarray(grid.has_neighbour[:, i].all(axis=0))[grid.neighbours[:, j]]
        weights = grid.lengths[::-1, j] * (is_central & grid.has_neighbour[:, j])
        total = (weights * one_sided(grid, self.gradient[i], j)).sum(axis=0)
        return (total / (weights.sum(axis=0) + 1e-300))[grid.nearest_inner]

    @cached_property
    def jets(self) -> Array:
        return np.vstack([self.u, self.gradient, self.hessian])

    def accurate_jets(self) -> Array:
        """Return the jets with a gradient that is of second order on the boundary, too."""
        grid, (start, end) = self.grid, self.grid.gradient_edges
        steps = grid.x[:, end] - grid.x[:, start]
        hessian = symmetric(self.hessian[:, start], grid.dimension)
        quadratic = self._on_boundary(np.einsum("in,ijn,jn->n", steps, hessian, steps) / 2)
        gradient = self.gradient - np.where(grid.has_neighbour.all(axis=0), 0, quadratic)
        return np.vstack([self.u, gradient, self.hessian])


def limited_second(grid: Grid, values: Array, axis: int) -> Array:
    """Return the minmod of three second differences, which passes over a kink or a jump."""
    curvature = second(grid, values, axis)
    nearby = np.array([curvature, *curvature[grid.neighbours[:, axis]]])
    return np.maximum(nearby.min(axis=0), 0) + np.minimum(nearby.max(axis=0), 0)
