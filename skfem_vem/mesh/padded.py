"""The part of ``MeshPolygon`` that adapts scikit-fem's ``Mesh`` to cells of mixed sizes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_matrix
from skfem import Element, Mesh, Mesh2D, MeshQuad1, MeshTri1
from skfem.generic_utils import OrientedBoundary

from .._arrays import Array, Selection, plain, unmasked
from .._warnings import warn
from .core.connectivity import Connectivity
from .core.error import MeshError
from .core.geometry import Geometry, signed_areas
from .core.locate import Locator
from .core.tags import as_facets, as_vertex_pairs
from .mapping import MappingPolygon, RefPolygon
from .repair.check import check_indices, check_no_overlap, check_simple


class _Vertices(Element):
    """This element makes ``Mesh.dofs`` number the vertices."""

    nodal_dofs = 1
    dofnames = ["u"]
    refdom = RefPolygon


class PaddedMesh(Mesh2D):
    """This mesh stores its cells end to end, and pads ``t`` and ``t2f`` only on demand.

    A short cell repeats its first vertex in ``t`` and its first facet in ``t2f``.
    """

    elem = _Vertices

    def __init__(
        self,
        doflocs: ArrayLike = ((0.0, 1.0, 1.0, 0.0), (0.0, 0.0, 1.0, 1.0)),
        t: ArrayLike | Connectivity = ((0,), (1,), (2,), (3,)),
        _boundaries: dict[str, Array] | None = None,
        _subdomains: dict[str, Array] | None = None,
        elem: type | None = None,
        affine: bool = False,
        sort_t: bool = False,
        validate: bool = True,
    ) -> None:
        # The last four are there for dataclasses.replace, on which scikit-fem's methods rely.
        self.doflocs = plain(doflocs, "the points", float).copy()
        if self.doflocs.ndim != 2 or len(self.doflocs) != 2:
            raise MeshError(f"The points must have shape (2, n), not {self.doflocs.shape}.")
        if isinstance(t, list | tuple) and len({np.size(row) for row in t}) > 1:
            raise MeshError("For a list of cells of different sizes, use MeshPolygon.from_cells.")
        if isinstance(t, Connectivity):
            cells = t
            self._height = int(cells.sizes.max(initial=0))
        else:
            cells = Connectivity.from_padded(plain(t, "t"))
            # Dofs.decompose expects the pieces from restrict to be padded like the whole.
            self._height = len(np.asarray(t))
        check_indices(cells, self.doflocs.shape[1])
        clockwise = signed_areas(self.doflocs, cells) < 0
        self._cells = cells.reversed(clockwise) if clockwise.any() else cells
        if clockwise.any() and not clockwise.all():
            self._cells.facet_corners  # noqa: B018 (refuses cells that a motion has folded over)
        self._boundaries, self._subdomains = _boundaries, _subdomains
        self._last_geometry = Geometry(self.doflocs.copy(), self._cells)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def _geometry(self) -> Geometry:
        # scikit-fem scripts sometimes move points in place.
        if not np.array_equal(self._last_geometry.p, self.doflocs):
            self._last_geometry = Geometry(self.doflocs.copy(), self._cells)
        return self._last_geometry

    @cached_property
    def t(self) -> Array:
        """Return the vertices of each cell, padded.

        Their mean would count the padding; use ``centroids`` instead.
        """
        return self._cells.padded(self._cells.vertices, self.nnodes)

    @cached_property
    def t2f(self) -> Array:
        """Return the facets of each cell, padded.

        A sum over them would count the padding; use ``sum_over_facets`` instead.
        """
        return self._cells.padded(self._cells.corner_facets, self.nnodes)

    @property
    def facets(self) -> Array:
        return self._cells.facets

    @property
    def f2t(self) -> Array:
        return self._cells.facet_cells

    @property
    def nelements(self) -> int:
        return len(self._cells)

    @property
    def nvertices(self) -> int:
        return int(self._cells.vertices.max()) + 1

    @property
    def nnodes(self) -> int:
        return self._height

    @property
    def p2t(self) -> csc_matrix:
        """Return the incidence matrix between cells and vertices."""
        cells = self._cells
        ones = np.ones(len(cells.vertices), dtype=np.int32)
        return csc_matrix((ones, (cells.owner, cells.vertices)))

    def params(self) -> Array:
        """Return the length of each cell's longest edge."""
        cells = self._cells
        lengths = np.hypot(*(self.p[:, cells.ends] - self.p[:, cells.vertices]))
        return np.maximum.reduceat(lengths, cells.starts)

    def elements_satisfying(self, test: Callable[[Array], Array]) -> Array:
        """Return the cells whose centroids satisfy a condition."""
        return np.flatnonzero(test(self._geometry.centroids.copy())).astype(np.int32)

    def normalize_elements(self, elements: Selection) -> Array:
        """Turn a selection of cells into indices as scikit-fem does, but accept a mask too."""
        return super().normalize_elements(unmasked(elements, self.nelements))

    def normalize_facets(self, facets: Selection) -> Array:
        """Turn a selection of facets into indices as scikit-fem does, but accept a mask too."""
        return super().normalize_facets(unmasked(facets, self.nfacets))

    def restrict(self, elements: Selection, return_mapping: bool = False, **options: bool) -> Mesh:
        """Restrict the mesh to some cells as scikit-fem does, but keep boundaries oriented."""
        mesh, vertices = super().restrict(elements, return_mapping=True, **options)
        pairs, oriented = as_vertex_pairs(self._cells, self.boundaries)
        if oriented and mesh.boundaries:
            edges = vertices[np.array([mesh._cells.vertices, mesh._cells.ends])].astype(np.int64)
            kept = as_facets(mesh._cells, {n: pairs[n] for n in oriented}, oriented, edges)
            mesh._boundaries = mesh.boundaries | kept
        return (mesh, vertices) if return_mapping else mesh

    def translated(self, diffs: ArrayLike) -> Mesh:
        return super().translated(plain(diffs, "the shift", float))

    def scaled(self, factors: ArrayLike) -> Mesh:
        return super().scaled(plain(factors, "the factors", float).tolist())

    def to_dict(self) -> dict[str, Any]:
        self._warn_of_orientation("to_dict")
        return super().to_dict()

    def save_npz(self, filename: str) -> None:
        self._warn_of_orientation("save_npz")
        super().save_npz(filename)

    def _warn_of_orientation(self, method: str) -> None:
        if any(np.any(getattr(facets, "ori", 0)) for facets in (self.boundaries or {}).values()):
            warn(f"{method} does not keep the orientation of boundaries; a .vtu file does.")

    def facets_around(self, elements: Selection, flip: bool = False) -> OrientedBoundary:
        """Return the facets around some cells, seen from inside or, with ``flip``, outside."""
        chosen = np.zeros(self.nelements + 1, dtype=bool)
        chosen[:-1][self.normalize_elements(elements)] = True
        first, second = chosen[self.f2t]
        facets = np.flatnonzero(first != second).astype(np.int32)
        return OrientedBoundary(facets, (first if flip else second)[facets])

    def _build_default_tags(self) -> dict[str, Array]:
        # Both ends are tested, as the midpoint of a short edge lies close to a side it only meets.
        facets = self.boundary_facets()
        ends = self.p[:, self.facets[:, facets]]
        sides = {"left": -ends[0], "bottom": -ends[1], "right": ends[0], "top": ends[1]}
        tags = {}
        for name, reach in sides.items():
            on_side = reach.min(axis=0) >= reach.max() - 1e-7 * np.ptp(reach)
            on_side &= np.ptp(reach, axis=0) < 0.5 * np.hypot(*(ends[:, 1] - ends[:, 0]))
            if on_side.any():
                tags[name] = facets[on_side]
        return tags

    def _mapping(self) -> MappingPolygon:
        return MappingPolygon(self)

    def element_finder(self, mapping: object = None) -> Callable[[Array, Array], Array]:
        """Return a function from coordinates ``x`` and ``y`` to the cells that hold them."""
        locate = Locator.of(self._geometry)
        return lambda x, y: locate(np.array([np.ravel(x), np.ravel(y)], dtype=float))

    def is_valid(self, raise_: bool = False) -> bool:
        """Tell whether the cells are simple and do not overlap, and every point is a vertex."""
        try:
            if len(np.unique(self._cells.vertices)) < self.p.shape[1]:
                raise MeshError("The mesh has a point that is not a vertex of any cell.")
            check_simple(self.p, self._cells)
            check_no_overlap(self._geometry)
        except MeshError:
            if raise_:
                raise
            return False
        return True

    def _splitref(self, nrefs: int = 1) -> Mesh:
        """Return the mesh itself. scikit-fem draws the result, to follow curved edges."""
        return self

    @classmethod
    def init_refdom(cls) -> NoReturn:
        raise NotImplementedError("Polygons have no reference cell.")


def geometry_of(mesh: Mesh) -> Geometry:
    """Return the geometry of any supported mesh, with its numbers of vertices, facets and cells."""
    if isinstance(mesh, PaddedMesh):
        return mesh._geometry
    # Curved and periodic meshes are subclasses that describe their geometry by other elements.
    if not any(isinstance(mesh, cls) and mesh.elem is cls.elem for cls in (MeshTri1, MeshQuad1)):
        raise MeshError(
            "Expected a MeshPolygon, MeshTri or MeshQuad (plane, with straight edges and not "
            f"periodic), but got {type(mesh).__name__}."
        )
    if (repeats := (mesh.t == np.roll(mesh.t, 1, axis=0)).any(axis=0)).any():
        raise MeshError(
            f"Cell {repeats.argmax()} of this {type(mesh).__name__} repeats a vertex, as a "
            "MeshPolygon's triangles do after scikit-fem has read it from a file. Convert it with "
            "MeshPolygon.from_mesh(mesh)."
        )
    return PaddedMesh(mesh.p, mesh.t)._geometry


def without_repeats(mesh: Mesh) -> tuple[Connectivity, dict[str, Array] | None]:
    """Return the cells and boundaries of a ``MeshQuad`` in which triangles repeat a vertex."""
    is_new = np.vstack([mesh.t[:1] >= 0, (mesh.t[1:] != mesh.t[:-1]) & (mesh.t[1:] != mesh.t[0])])
    cells = Connectivity(mesh.t.T[is_new.T].astype(np.int64), is_new.sum(axis=0))
    if not mesh.boundaries:
        return cells, None
    # Names from a file count a MeshPolygon's facets. Later ones count a facet for each repeat too.
    as_quads = cells.find_facets(*mesh.facets)
    boundaries = {}
    is_outer = np.r_[cells.facet_cells[1] < 0, np.zeros(mesh.nfacets, dtype=bool)]
    for name, facets in mesh.boundaries.items():
        saved, added = np.asarray(facets), as_quads[facets][as_quads[facets] >= 0]
        is_added = saved.max(initial=0) >= cells.facets.shape[1] or (
            is_outer[added].all() and not is_outer[saved].all()
        )
        is_saved = is_outer[saved].all() and not (is_outer[added].all() and len(added))
        if not (is_added or is_saved or np.array_equal(saved, added)):
            warn(f"The boundary {name!r} is taken to be from the MeshPolygon that was saved.")
        boundaries[name] = added if is_added else saved
    return cells, boundaries
