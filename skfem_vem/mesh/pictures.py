"""Pictures of a mesh: in a notebook, and through scikit-fem's matplotlib functions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from skfem import Mesh

from .._arrays import Array
from .core.geometry import Geometry
from .padded import geometry_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The length of the longer side of a picture.
_PIXELS = 400
#: More edges than this could not be told apart, so only the boundary is drawn.
_MOST_EDGES = 60_000


def svg(geometry: Geometry) -> str:
    """Draw all edges as SVG, or only the boundary if they are too many to tell apart."""
    cells, p = geometry.cells, geometry.p
    facets = cells.facets
    if facets.shape[1] > _MOST_EDGES:
        facets = facets[:, cells.facet_cells[1] < 0]
    scale = _PIXELS / np.ptp(p, axis=1).max()
    pixels = 2 + scale * np.array([p[0] - p[0].min(), p[1].max() - p[1]])
    width, height = np.ceil(pixels.max(axis=1) + 2)
    path = "M%.1f %.1fL%.1f %.1f" * facets.shape[1] % tuple(pixels[:, facets].T.ravel())
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" height="{height:g}">'
        f'<path d="{path}" stroke="currentColor" stroke-width="0.7" fill="none"/></svg>'
    )


def draw(mesh: Mesh, **options: Any) -> Axes:
    from skfem.visuals import matplotlib as stock

    # scikit-fem would put the numbers at the mean of the padded vertices.
    numbered = options.pop("element_numbering", False)
    ax = stock.draw_mesh2d(mesh, **options)
    if numbered:
        for number, (x, y) in enumerate(geometry_of(mesh).inner_points.T):
            ax.text(x, y, str(number), ha="center", va="center")
    return ax


def plot(mesh: Mesh, z: Array, **options: Any) -> Axes:
    from skfem.visuals import matplotlib as stock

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


def plot3(mesh: Mesh, z: Array, **options: Any) -> Axes:
    from skfem.visuals import matplotlib as stock

    return stock.plot3(mesh.to_meshtri(), z, **options)
