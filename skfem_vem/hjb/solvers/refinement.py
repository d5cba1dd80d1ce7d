"""Refinement that keeps to a curved boundary."""

import numpy as np
from skfem import Mesh

from ..._arrays import Array
from ...mesh.core.arcs import profiles
from ...mesh.core.outline import Outline
from ...mesh.padded import geometry_of
from ...mesh.polygon import MeshPolygon


def refined_onto_curve(mesh: Mesh, marked: Array, corners: Array) -> MeshPolygon:
    """Refine the marked cells, and put new boundary vertices onto the curve of their edges."""
    fine = MeshPolygon.from_mesh(mesh).refined(marked)
    outline, p = Outline(geometry_of(fine), geometry_of(mesh).units), fine.p.copy()
    heights = profiles(outline, np.isin(outline.vertices, corners) | outline.pinched)[0]
    p[:, outline.vertices] += (
        outline.units * heights * np.array([outline.edges[1], -outline.edges[0]])
    )
    return fine.morphed(lambda _: p[0], lambda _: p[1]) if heights.any() else fine
