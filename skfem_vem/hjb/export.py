"""A solution as a mesh file."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from ..io import write_index
from ..mesh.polygon import MeshPolygon
from .coefficients import hessian_of


def save(solution: Any, filename: str | PathLike[str]) -> None:
    path, team = Path(filename), solution._team
    if path.suffix.lower() != ".pvtu":
        _save_cells(solution, solution.basis, path)
        return
    piece = path.with_name(f"{path.stem}_{team.rank}.vtu")
    has_cells = solution._own.nelems > 0
    team.together(lambda: _save_cells(solution, solution._own, piece) if has_cells else None)
    pieces = [name for name in team.gathered(piece if has_cells else None) if name]
    team.together(lambda: write_index(path, pieces) if team.rank == 0 else None)


def _save_cells(solution: Any, basis: Any, path: Path) -> None:
    geometry, cells, jets_at = basis._geometry, basis._cells, solution._jets_on(basis)
    corners = geometry.cells.corners_of(cells)
    vertices, slots = np.unique(geometry.cells.vertices[corners], return_inverse=True)
    slopes = jets_at(geometry.p[:, vertices[slots]], geometry.cells.owner[corners])[1:3]
    gradient = np.transpose([np.bincount(slots, slope) / np.bincount(slots) for slope in slopes])
    point_data = {"u": solution.u[basis.nodal_dofs[0, vertices]], "gradient": gradient}

    x = geometry.inner_points[:, cells]
    jets = jets_at(x, cells)
    cell_data = {"hessian": np.moveaxis(hessian_of(jets), -1, 0)}
    hamiltonian = solution._hamiltonian
    names = "control", "opposing control"
    for name, control, options in zip(
        names, hamiltonian(x, jets).controls, hamiltonian.sets, strict=False
    ):
        numbers, labels = numbered(control, options)
        if labels != ["None"]:
            cell_data[name] = np.moveaxis(numbers, -1, 0)
    MeshPolygon.from_mesh(basis.mesh).restrict(cells).save(path, point_data, cell_data)


def numbered(controls: Array, options: Any) -> tuple[Array, list[str] | None]:
    """Controls as numbers: themselves, or else their places in the sorted names of all options."""
    if controls.dtype.kind in "biuf":
        return controls, None
    names = np.asarray(np.frompyfunc(str, 1, 1)(controls), dtype=str)
    labels = np.unique([str(item) for item in options] if isinstance(options, tuple) else names)
    return np.searchsorted(labels, names), labels.tolist()
