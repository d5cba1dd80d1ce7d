"""A solution of the monotone scheme as a mesh file."""

from os import PathLike
from pathlib import Path

import meshio
import numpy as np

from ..._arrays import Array
from ...io import write_index
from ...mesh.padded import geometry_of
from ..grids.cells import lattice_cells
from ..problems.jets import gradient_of, hessian_of
from .export import control_data
from .grid_value_function import GridValueFunction

#: For each dimension, VTK's name for a cell, and its order of the corners.
_CELLS = {1: ("line", [0, 1]), 3: ("hexahedron", [0, 4, 6, 2, 1, 5, 7, 3])}


def save(function: GridValueFunction, filename: str | PathLike[str]) -> None:
    path, grid = Path(filename), function.grid
    if path.suffix.lower() == ".pvtu":
        save(function, piece := path.with_name(f"{path.stem}_0.vtu"))
        write_index(path, [piece])
        return
    if grid.dimension == 2:
        mesh = function.mesh
        mesh.save(path, *_data(function, geometry_of(mesh).inner_points))
        return
    if path.suffix.lower() not in (".vtu", ".vtk"):
        raise ValueError(
            f"Off the plane a solution is saved as .vtu or .vtk, not as {path.name!r}."
        )
    kind, order = _CELLS[grid.dimension]
    corners = lattice_cells(grid)[order]
    point_data, cell_data = _data(function, grid.x[:, corners].mean(axis=1))
    points = np.pad(grid.x.T, ((0, 0), (0, 3 - grid.dimension)))
    cell_lists = {name.replace(" ", "_"): [_flat(data)] for name, data in cell_data.items()}
    point_data = {name: _flat(data) for name, data in point_data.items()}
    meshio.Mesh(points, [(kind, corners.T)], point_data, cell_lists).write(path)


def _data(function: GridValueFunction, x: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the data at the nodes, and those at the points ``x`` in the cells."""
    jets = function.at(function.grid.x, anywhere=True)
    cell_data = {"hessian": np.moveaxis(hessian_of(function.at(x, anywhere=True)), -1, 0)}
    cell_data |= control_data(function.controls(x, anywhere=True), function.control_sets)
    return {"u": jets[0], "gradient": gradient_of(jets).T}, cell_data


def _flat(data: Array) -> Array:
    """Return a number or a row of numbers for each item."""
    rows = data.reshape(len(data), -1).astype(float)
    return rows[:, 0] if rows.shape[1] == 1 else rows
