"""Any supported scikit-fem mesh, seen as polygons."""

from typing import Any

from skfem import MeshQuad1, MeshTri1

from .base import PaddedMesh
from .error import MeshError
from .geometry import Geometry


def geometry_of(mesh: Any) -> Geometry:
    """The vertices, facets and cells keep their numbers."""
    if isinstance(mesh, PaddedMesh):
        return mesh._geometry
    # Curved and periodic meshes are subclasses that describe their geometry by other elements.
    if not any(isinstance(mesh, cls) and mesh.elem is cls.elem for cls in (MeshTri1, MeshQuad1)):
        raise MeshError(
            "Expected a MeshPolygon, MeshTri or MeshQuad (plane, with straight edges and not "
            f"periodic), but got {type(mesh).__name__}."
        )
    return PaddedMesh(mesh.p, mesh.t)._geometry
