"""Controls to start from, found on a much coarser mesh.

From zero, Newton's method needs more steps the finer the mesh is. From these it needs about
five, and its first factorisation already suits the last step.
"""

import numpy as np

from ..._arrays import Array
from ...assembly.blocks import CellBlock
from ...assembly.layout import Layout
from ...mesh.core.error import MeshError
from ...mesh.core.faces import loops
from ...mesh.core.outline import Outline
from ...mesh.polygon import MeshPolygon

#: Below this many unknowns, a coarse solve costs more than the steps that it saves.
_WORTHWHILE = 8000
#: A Voronoi mesh has two vertices for each cell, so this leaves a sixteenth of the vertices.
_VERTICES_PER_CELL = 32
_FEW = 64


def coarse_count(layout: Layout[CellBlock], is_shut_in: bool) -> int:
    """The cells of a coarse mesh that is worth having, or zero.

    Shut in by a state constraint, early controls stall at changing places, which makes kinks in
    their values. The iteration gets past those reliably only on a coarse mesh.
    """
    count = layout.geometry.p.shape[1] // _VERTICES_PER_CELL
    if is_shut_in and len(layout.geometry.cells) > _FEW:
        return max(count, _FEW // 2)
    return count if layout.count >= _WORTHWHILE and count >= 8 else 0


def coarse_mesh(layout: Layout[CellBlock], count: int, kept: Array) -> MeshPolygon | None:
    """A Voronoi mesh of the same domain and about the same grading, with the vertices ``kept``."""
    geometry = layout.geometry
    outline = Outline(geometry, geometry.units)
    order, sizes = loops(outline.following)
    if len(sizes) > 1:
        return None
    cells = np.random.default_rng(0).choice(
        len(geometry.cells), min(count, len(geometry.cells)), False
    )
    corners = outline.x[:, order[(~outline.straight | np.isin(outline.vertices, kept))[order]]]
    try:
        seeds = geometry.inner_points[:, cells] / outline.units
        return MeshPolygon.init_voronoi(None, corners, 3, seeds=seeds).scaled(
            geometry.units.tolist()
        )
    except MeshError:  # a slit, for one
        return None
