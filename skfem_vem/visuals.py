"""Registers polygonal meshes and their bases with scikit-fem's matplotlib functions."""

from typing import Any

import numpy as np
from skfem.visuals import matplotlib as stock

from ._arrays import Array
from .assembly.basis import _PolygonBasis
from .mesh.polygon import MeshPolygon


@stock.draw.register(MeshPolygon)
def _draw_mesh(mesh: MeshPolygon, **options: Any) -> Any:
    # scikit-fem would put the numbers at the mean of the padded vertices.
    numbered = options.pop("element_numbering", False)
    ax = stock.draw_mesh2d(mesh, **options)
    if numbered:
        for number, (x, y) in enumerate(mesh._geometry.inner_points.T):
            ax.text(x, y, str(number), ha="center", va="center")
    return ax


@stock.draw.register(_PolygonBasis)
def _draw_basis(basis: _PolygonBasis, **options: Any) -> Any:
    return stock.draw(basis.mesh, **options)


@stock.plot.register(MeshPolygon)
def _plot_mesh(mesh: MeshPolygon, z: Array, **options: Any) -> Any:
    if len(z) == mesh.nelements != mesh.p.shape[1]:
        triangles, z = mesh.to_meshtri(z)
        # Matplotlib would take as many values as there are points for values at the points.
        corners = triangles.p[:, triangles.t.T.ravel()]
        apart = np.arange(corners.shape[1]).reshape(-1, 3).T
        return stock.plot(type(triangles)(corners.copy(), apart.copy()), z, **options)
    if len(z) not in (mesh.p.shape[1], 2 * mesh.p.shape[1]):
        raise ValueError(
            f"Expected a value for each of the {mesh.p.shape[1]} points or {mesh.nelements} "
            f"cells, not {len(z)}. For a vector of unknowns, use plot(basis, u)."
        )
    return stock.plot(mesh.to_meshtri(), z, **options)


@stock.plot3.register(MeshPolygon)
def _plot3_mesh(mesh: MeshPolygon, z: Array, **options: Any) -> Any:
    return stock.plot3(mesh.to_meshtri(), z, **options)
