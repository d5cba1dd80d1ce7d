"""The cells of a grid, and the share of the domain that goes with each node."""

import numpy as np

from ..._arrays import Array
from ...mesh.core.connectivity import Connectivity
from ...mesh.polygon import MeshPolygon
from .cut_grid import CutGrid
from .grid import Grid


def mesh_of(grid: Grid) -> MeshPolygon:
    """Return a plane grid's cells as a mesh, whose vertices are the nodes."""
    if isinstance(grid, CutGrid):
        cells, boundary = grid.cells, np.arange(len(grid.following))
        ends = np.array([boundary, grid.following])
        sides = {name: ends[:, is_named] for name, is_named in grid.names.items()}
    else:
        corners = lattice_cells(grid)[[0, 2, 3, 1]]
        cells = Connectivity(corners.T.ravel(), np.full(corners.shape[1], 4))
        sides = {}
        for name, is_named in grid.contacts.names.items():
            is_on = np.isin(np.arange(grid.size), grid.contacts.nodes[is_named])
            start, end = grid.boundary_edges
            sides[name] = grid.boundary_edges[:, is_on[start] & is_on[end] & (start < end)]
    mesh = MeshPolygon(grid.x, cells)
    keys = np.sort(mesh.facets, axis=0).T.astype(np.int64) @ [grid.size, 1]
    named = {
        name: np.flatnonzero(np.isin(keys, np.sort(ends, axis=0).T @ [grid.size, 1]))
        for name, ends in sides.items()
    }
    return MeshPolygon(grid.x, cells, named) if named else mesh


def lattice_cells(grid: Grid) -> Array:
    """Return the corners of a box's cells, in the order of a C array with two entries a side."""
    lowest = np.indices([count - 1 for count in grid.shape]).reshape(grid.dimension, -1)
    return grid.multilinear(lowest.astype(float)).nodes


def densities(grid: Grid, masses: Array) -> Array:
    """Divide masses ``(..., N)`` by the lengths, areas or volumes that their nodes stand for."""
    sizes = (grid.lengths * grid.has_neighbour).sum(axis=0).prod(axis=0) / 2**grid.dimension
    if not isinstance(grid, CutGrid):
        return masses / sizes
    # The masses on a polygon are erratic, so its nodes share the density of the next one inside.
    inner, count = grid.nearest_inner, grid.size
    sizes = np.bincount(inner, sizes, count)[inner]
    sums = [np.bincount(inner, row, count)[inner] for row in masses.reshape(-1, count)]
    return np.reshape(sums, masses.shape) / sizes
