"""The picture that a mesh shows of itself in a notebook."""

import numpy as np

from .geometry import Geometry

_PIXELS = 400
_MOST_EDGES = 60_000


def svg(geometry: Geometry) -> str:
    """All edges, or only the boundary if they are too many to tell apart."""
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
