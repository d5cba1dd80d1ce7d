"""Checks of the arguments that the three bases share."""

import numpy as np
from skfem import Dofs, Element, Mesh
from skfem.generic_utils import OrientedBoundary
from skfem.mapping import Mapping
from skfem.refdom import RefQuad

from .._arrays import Array, Selection, cross, plain, unmasked
from ..mesh.core.error import MeshError
from ..mesh.core.geometry import Geometry
from ..mesh.padded import PaddedMesh


def chosen_cells(mesh: Mesh, elements: Selection) -> Array:
    return _indices(mesh.normalize_elements(_for_scikit_fem(elements)), mesh.nelements, "elements")


def chosen_facets(mesh: Mesh, facets: Selection) -> Array:
    """Return the indices of the selected facets, with their orientation if they have one."""
    given = mesh.normalize_facets(_for_scikit_fem(facets))
    indices = _indices(given, mesh.nfacets, "facets")
    return OrientedBoundary(indices, given.ori) if isinstance(given, OrientedBoundary) else indices


def _for_scikit_fem(selection: Selection) -> Selection:
    """Convert a selection for scikit-fem, which takes no NumPy scalars and reads a list of truth
    values as indices."""
    if hasattr(selection, "__array__") and not isinstance(selection, OrientedBoundary):
        return np.atleast_1d(plain(selection, "a selection"))
    if isinstance(selection, float | range):
        return np.atleast_1d(selection)
    if isinstance(selection, list | tuple | set) and all(
        isinstance(item, int | float | np.number | np.bool_) for item in selection
    ):
        array = np.array(list(selection))
        return array if array.dtype == bool else np.unique(array)
    return selection


def _indices(given: Array, count: int, name: str) -> Array:
    indices = np.asarray(unmasked(given, count))
    if indices.ndim != 1 or indices.dtype.kind not in "iuf" or (indices != np.rint(indices)).any():
        raise ValueError(
            f"{name} must be whole numbers (n,), a mask, a name or a test of x, not an array of "
            f"{indices.dtype} with shape {indices.shape}."
        )
    if (outside := indices[(indices < -count) | (indices >= count)]).size:
        raise IndexError(f"{name} has the index {outside[0]}, but the mesh has only {count}.")
    return indices.astype(np.int32) % count


def checked_order(intorder: float) -> int:
    if not isinstance(intorder, int | float | np.number) or intorder < 0 or intorder % 1:
        raise ValueError(f"intorder must be a whole number from 0 on, not {intorder!r}.")
    return int(intorder)


def require_own_mapping(mesh: Mesh, mapping: Mapping) -> None:
    """Refuse a mapping that moves the mesh's straight cells, on which the functions live."""
    if isinstance(mesh, PaddedMesh):
        other = getattr(mapping, "mesh", None)
        is_own = isinstance(other, PaddedMesh) and other._geometry.equals(mesh._geometry)
    elif mapping is mesh.mapping():
        is_own = True
    elif not isinstance(mapping, Mapping):
        is_own = False
    else:
        X = np.array([[0.1, 0.7, 0.2, 0.3], [0.2, 0.1, 0.6, 0.3]])
        given, own = mapping.F(X), mesh.mapping().F(X)
        slack = 1e-12 * np.abs(own).max()
        is_own = given.shape == own.shape and np.allclose(given, own, 0, slack)
    if not is_own:
        raise ValueError(
            "Virtual elements are defined on the mesh's own straight cells, and this mapping leads "
            "to others. Leave it out, and move the mesh's points instead."
        )


def require_convex(mesh: Mesh, geometry: Geometry) -> None:
    """Refuse a ``MeshQuad`` with a cell that is not convex, which scikit-fem's mapping would
    fold."""
    if mesh.refdom is RefQuad:
        cells = geometry.cells
        edges = geometry.p[:, cells.ends] - geometry.p[:, cells.vertices]
        turns = cross(edges, edges[:, cells.following]) / geometry.areas[cells.owner]
        if turns.min() < -1e-9:
            raise MeshError(
                f"Cell {cells.owner[turns.argmin()]} is not convex, which a MeshQuad cannot "
                "integrate over. Convert it with MeshPolygon.from_mesh(mesh)."
            )


def require_fitting(dofs: Dofs, mesh: Mesh, elem: Element) -> None:
    each = elem.nodal_dofs, elem.facet_dofs, elem.interior_dofs
    counts = mesh.nvertices, mesh.nfacets, mesh.nelements
    tables = dofs.nodal_dofs, dofs.facet_dofs, dofs.interior_dofs
    if any(t.size != n * count for t, n, count in zip(tables, each, counts, strict=True)):
        raise ValueError("dofs numbers the unknowns of another element or another mesh.")
