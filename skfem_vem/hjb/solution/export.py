"""A solution as a mesh file."""

from os import PathLike
from pathlib import Path

import numpy as np

from ..._arrays import Array
from ...assembly.blocks import CellBlock
from ...assembly.layout import Layout
from ...io import write_index
from ...mesh.polygon import MeshPolygon
from ..problems.control_sets import ControlSet
from ..problems.jets import hessian_of
from .value_function import ValueFunction


def save(function: ValueFunction, filename: str | PathLike[str]) -> None:
    path, share = Path(filename), function.share or function.layout
    if path.suffix.lower() != ".pvtu":
        _save_cells(function, function.layout, path)
        return
    with function.communicator as communicator:
        piece = path.with_name(f"{path.stem}_{communicator.rank}.vtu") if share.blocks else None
        if piece is not None:
            _save_cells(function, share, piece)
        pieces = [name for name in communicator.gathered(piece) if name]
        if communicator.rank == 0:
            write_index(path, pieces)


def _save_cells(function: ValueFunction, layout: Layout[CellBlock], path: Path) -> None:
    geometry, cells, jets_at = layout.geometry, layout.cells, function.jets_on(layout)
    basis = function.basis
    corners = geometry.cells.corners_of(cells)
    vertices, slots = np.unique(geometry.cells.vertices[corners], return_inverse=True)
    slopes = jets_at(geometry.p[:, vertices[slots]], geometry.cells.owner[corners])[1:3]
    gradient = np.transpose([np.bincount(slots, slope) / np.bincount(slots) for slope in slopes])
    point_data = {"u": function.u[basis.nodal_dofs[0, vertices]], "gradient": gradient}

    x = geometry.inner_points[:, cells]
    jets = jets_at(x, cells)
    cell_data = {"hessian": np.moveaxis(hessian_of(jets), -1, 0)}
    cell_data |= control_data(function.operator(x, jets).controls, function.operator.sets)
    MeshPolygon.from_mesh(basis.mesh).restrict(cells).save(path, point_data, cell_data)


def control_data(
    controls: tuple[Array, ...], sets: tuple[ControlSet | None, ...]
) -> dict[str, Array]:
    """Return each player's controls as numbers, with the points along the first axis."""
    data = {}
    for name, control, options in zip(
        ("control", "opposing control"), controls, sets, strict=False
    ):
        numbers, labels = numbered(control, options)
        if labels != ["None"]:
            data[name] = np.moveaxis(numbers, -1, 0)
    return data


def numbered(controls: Array, options: ControlSet | None) -> tuple[Array, list[str] | None]:
    """Return the controls as numbers, and the labels that those stand for, if any.

    Controls that are not numbers become their places in the sorted names of all options.
    """
    if controls.dtype.kind in "biuf":
        return controls, None
    names = np.asarray(np.frompyfunc(str, 1, 1)(controls), dtype=str)
    labels = np.unique([str(item) for item in options] if isinstance(options, tuple) else names)
    return np.searchsorted(labels, names), labels.tolist()
