"""The polygonal mesh."""

from __future__ import annotations

import copy
import logging
from collections.abc import Mapping, Sequence
from itertools import islice
from os import PathLike
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh, MeshQuad1, MeshTri
from skfem.generic_utils import OrientedBoundary

from .._arrays import Array, Selection, plain, unmasked, with_nans
from .._callbacks import Callback
from .._plottable import Plottable
from .._stored import State, Stored
from .._warnings import warn
from ..io import read, warn_of_what_is_left_out, write
from . import pictures
from .core.connectivity import Connectivity
from .core.error import MeshError
from .core.geometry import Geometry
from .core.quality import Quality, quality
from .core.tags import as_facets, as_vertex_pairs, memberships
from .generation import families
from .generation.agglomerate import agglomerate
from .generation.domain import Region
from .generation.dual import dual
from .generation.grading import cells_near, checked_points, obtuse_corners
from .generation.refine import refine
from .generation.voronoi import voronoi
from .padded import PaddedMesh, geometry_of, without_repeats
from .repair.build import DEFAULT_TOLERANCE, Repairs, build
from .repair.raw import RawMesh, pack_cells

logger = logging.getLogger(__name__)


class MeshPolygon(PaddedMesh, Plottable, Stored, stored_as="mesh.MeshPolygon"):
    """This plane scikit-fem mesh has simple polygons as cells, convex or not.

    Hanging nodes are allowed. Make a mesh with :meth:`from_cells`, :meth:`from_mesh`, :meth:`load`
    or an ``init_`` method. The constructor is scikit-fem's, and mends nothing.

    Parameters
    ----------
    doflocs : (2, npoints)
        The points; the unit square's by default.
    t : (nmax, ncells)
        The vertices of each cell. A cell with fewer repeats its first.
    elem, affine, sort_t, validate
        Not used: scikit-fem passes them when it copies a mesh.

    Examples
    --------
    >>> from skfem_vem import MeshPolygon
    >>> MeshPolygon.init_voronoi(20).nelements
    20
    """

    #: What :meth:`from_cells` or :meth:`load` mended; ``None`` for a mesh made otherwise.
    repairs: Repairs | None = None

    _pictures = {
        "matplotlib.draw": pictures.draw,
        "matplotlib.plot": pictures.plot,
        "matplotlib.plot3": pictures.plot3,
    }

    @property
    def cells(self) -> list[Array]:
        """Return a list with each cell's vertex indices, counter-clockwise.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon().cells[0].tolist()
        [0, 1, 2, 3]
        """
        return np.split(self._cells.vertices.copy(), self._cells.starts[1:])

    @property
    def areas(self) -> Array:
        """Return the area ``(nelements,)`` of each cell.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.init_squares(2).areas.tolist()
        [0.25, 0.25, 0.25, 0.25]
        """
        return self._geometry.areas.copy()

    @property
    def centroids(self) -> Array:
        """Return the centre of mass ``(2, nelements)`` of each cell.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon().centroids.tolist()
        [[0.5], [0.5]]
        """
        return self._geometry.centroids.copy()

    @property
    def diameters(self) -> Array:
        """Return the diameter ``(nelements,)`` of each cell.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon().scaled([3, 4]).diameters.tolist()
        [5.0]
        """
        return self._geometry.diameters.copy()

    def sum_over_facets(self, values: Array) -> Array:
        """Add up one value per facet around each cell.

        Use it for ``values[mesh.t2f].sum(axis=0)``, which counts padded slots too.

        Parameters
        ----------
        values : (..., nfacets)
            The result has the shape ``(..., nelements)``.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon().sum_over_facets([1, 2, 3, 4]).tolist()
        [10]
        """
        values = plain(values, "values")
        if values.shape[-1:] != (self.nfacets,):
            raise ValueError(f"Expected {self.nfacets} values, one per facet; got {values.shape}.")
        return self._cells.cell_sums(1 * values[..., self._cells.corner_facets])

    def quality(self) -> Quality:
        """Return the shape-regularity ratios of the cells.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> print(f"{MeshPolygon().quality().rho:.3f}")
        0.354
        """
        return quality(self._geometry)

    @classmethod
    def from_cells(
        cls,
        p: ArrayLike,
        cells: Sequence[ArrayLike] | Array,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        keep_slits: bool = False,
    ) -> MeshPolygon:
        """Make a mesh from points and one list of vertex indices for each cell.

        Harmless faults are mended and recorded in :attr:`repairs`; others raise ``MeshError``.

        Parameters
        ----------
        p : (2, npoints)
            The points.
        cells : list of lists, or (ncells, n)
            The vertices of each cell, in order around it. Short rows of a table may end in a
            mask, in NaN or ``None``, or in one number that is no index, such as -1.
        tolerance : float
            Points closer than this times the width of their cells become one.
        keep_slits : bool
            Whether cells are neighbours only where they list the same edge.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.from_cells([[0, 0, 1], [0, 1, 0]], [[0, 1, 2]]).repairs
        clockwise cells reversed: 1
        """
        try:
            points = np.array(
                list(map(with_nans, p)) if isinstance(p, list | tuple) else with_nans(p),
                dtype=float,
            )
        except (TypeError, ValueError) as error:
            raise MeshError("The points must be an array of numbers of shape (2, n).") from error
        return cls._from_raw(
            RawMesh(points, pack_cells(cells, max(points.shape, default=0))), tolerance, keep_slits
        )

    @classmethod
    def from_mesh(cls, mesh: Mesh, t: Array | None = None) -> MeshPolygon:
        """Convert a ``MeshTri`` or ``MeshQuad`` to polygons, with its numbering and names.

        Parameters
        ----------
        mesh : MeshPolygon, MeshTri or MeshQuad
            The cells.
        t : (nmax, ncells), optional
            Other cells on the same points, without the names.

        Examples
        --------
        >>> from skfem import MeshTri
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.from_mesh(MeshTri()).nelements
        2
        """
        if t is None and type(mesh) is MeshQuad1 and (mesh.t == np.roll(mesh.t, 1, axis=0)).any():
            return cls(mesh.p, *without_repeats(mesh), mesh.subdomains)
        geometry = geometry_of(mesh)
        if t is not None:
            return cls(geometry.p, t)
        boundaries = None if mesh.boundaries is None else dict(mesh.boundaries)
        for name, facets in (mesh.boundaries or {}).items():
            if boundaries and isinstance(facets, OrientedBoundary):
                bare = np.asarray(facets)
                far_side = mesh.f2t[facets.ori, bare] != geometry.cells.facet_cells[0, bare]
                boundaries[name] = OrientedBoundary(bare, far_side)
        return cls(geometry.p, geometry.cells, boundaries, mesh.subdomains)

    @classmethod
    def load(
        cls,
        filename: str | PathLike[str],
        out: list[Any] | None = None,
        *,
        tolerance: float | None = None,
        keep_slits: bool | None = None,
        encoding: str | None = None,
    ) -> MeshPolygon:
        """Read a mesh file, and mend or refuse it as :meth:`from_cells` does.

        By default, a VTU file that :meth:`save` wrote keeps its slits and short edges. One warning
        lists any names that are left out, and with ``out`` any data.

        Parameters
        ----------
        filename : path
            Its ending gives the format.
        out : list, optional
            As in scikit-fem, its entries ``"point_data"`` and ``"cell_data"`` are replaced by
            the file's data: dictionaries of arrays ``(n, ...)``, in the mesh's numbering.
        tolerance : float
            Points closer than this times the width of their cells become one.
        keep_slits : bool
            Whether cells are neighbours only where they list the same edge.
        encoding : str, optional
            That of the names, such as ``"gbk"``, if they are not UTF-8.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     MeshPolygon().save(f"{folder}/mesh.vtu", cell_data={"k": [7]})
        ...     out = ["cell_data"]
        ...     mesh = MeshPolygon.load(f"{folder}/mesh.vtu", out)
        >>> out[0]["k"].tolist()
        [7]
        """
        if unknown := set(out or ()) - {"point_data", "cell_data"}:
            raise ValueError(f"out may hold 'point_data' and 'cell_data', not {unknown.pop()!r}.")
        try:
            raw = read(filename, bool(out), encoding)
            if tolerance is None:
                tolerance = 0.0 if raw.deliberate else DEFAULT_TOLERANCE
            if keep_slits is None:
                keep_slits = raw.deliberate
            mesh = cls._from_raw(raw, tolerance, keep_slits)
        except MeshError as error:
            raise MeshError(f"{filename}: {error}") from error.__cause__
        warn_of_what_is_left_out(raw, mesh.boundaries or {}, bool(out))
        if out and mesh.repairs is not None:
            kept = mesh.repairs.point_map >= 0
            kept[mesh.repairs.merged_points] = False
            point_data = {name: values[kept] for name, values in raw.point_data.items()}
            out[:] = [point_data if item == "point_data" else raw.cell_data for item in out]
        return mesh

    def save(
        self,
        filename: str | PathLike[str],
        point_data: Mapping[str, ArrayLike] | None = None,
        cell_data: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        """Write a ``.vtu``, ``.vtk``, ``.obj``, ``.off`` or ``.mat`` file.

        Parameters
        ----------
        filename : path
            Its ending gives the format.
        point_data, cell_data : dict, optional
            Arrays with one row for each point or cell: ``(n,)``, ``(n, 2)``, ``(n, 2, 2)`` and
            so on. scikit-fem's order, with that axis last, is accepted too.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     MeshPolygon().save(f"{folder}/mesh.vtu", cell_data={"k": [7]})
        """
        pairs, oriented = as_vertex_pairs(self._cells, self.boundaries)
        subdomains = {name: np.asarray(cells) for name, cells in (self.subdomains or {}).items()}
        raw = RawMesh(self.p, self._cells, pairs, subdomains, oriented)
        point_data = {} if point_data is None else dict(point_data)
        cell_data = {} if cell_data is None else dict(cell_data)
        write(filename, raw, point_data, cell_data)

    @classmethod
    def init_triangles(cls, n: int) -> MeshPolygon:
        """Mesh the unit square with n × n squares, each cut from lower left to upper right.

        Parameters
        ----------
        n : int
            The number of squares along a side.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.init_triangles(3).nelements
        18
        """
        return cls._of(families.triangles(n))

    @classmethod
    def init_squares(cls, n: int) -> MeshPolygon:
        """Mesh the unit square with n × n squares.

        Parameters
        ----------
        n : int
            The number of squares along a side.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.init_squares(3).nelements
        9
        """
        return cls._of(families.squares(n))

    @classmethod
    def init_tensor(cls, x: ArrayLike, y: ArrayLike) -> MeshPolygon:
        """Make a grid of rectangles, numbered as by scikit-fem's ``MeshQuad.init_tensor``.

        Parameters
        ----------
        x, y : (nx,) and (ny,)
            Where the grid lines cross the two axes, in any order.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.init_tensor([0, 0.5, 1], [0, 1e-4, 1e-2, 1]).nelements
        6
        """
        return cls._of(families.tensor(x, y))

    @classmethod
    def init_hexagonal(cls, n: int) -> MeshPolygon:
        """Mesh the unit square with (n + 1)² cells: the dual of :meth:`init_triangles`.

        Parameters
        ----------
        n : int
            The number of squares along a side.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.init_hexagonal(3).nelements
        16
        """
        return cls.init_dual(cls.init_triangles(n))

    @classmethod
    def init_distorted(cls, n: int, seed: int | None = 0) -> MeshPolygon:
        """Make n × n squares, and move the inner vertices at random by up to a fifth of a side.

        Parameters
        ----------
        n : int
            The number of squares along a side.
        seed : int or None
            Of the random numbers. The same seed gives the same mesh.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.init_distorted(3).nelements
        9
        """
        return cls._of(families.distorted(n, seed))

    @classmethod
    def init_nonconvex(cls, n: int) -> MeshPolygon:
        """Mesh the unit square with n × n interlocking cells; inner ones are non-convex octagons.

        Parameters
        ----------
        n : int
            The number of squares along a side.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.init_nonconvex(3).nelements
        9
        """
        return cls._of(families.nonconvex(n))

    @classmethod
    def init_voronoi(
        cls,
        n: int | None = None,
        domain: Region = None,
        iterations: int | None = None,
        seed: int | None = 0,
        *,
        density: Callback = None,
        seeds: Array | None = None,
    ) -> MeshPolygon:
        """Mesh a domain with the Voronoi cells of random or given seeds.

        Parameters
        ----------
        n : int, optional
            The number of cells. A hole that would lie within one cell adds a cell.
        domain : corners (2, m), Shapely polygon or Ellipse, optional
            By default the unit square.
        iterations : int, optional
            Steps of Lloyd's method, which even out the cells; very short edges are then
            collapsed. 30 by default, none for given ``seeds``.
        seed : int or None
            Of the random numbers. The same seed gives the same mesh.
        density : function, optional
            Takes ``x`` ``(2, ...)`` to numbers ``(...)`` in proportion to the wanted cells per
            area.
        seeds : (2, n), optional
            A point for each cell, in place of random ones.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> mesh = MeshPolygon.init_voronoi(10, [[0, 2, 0], [0, 0, 1]])
        >>> print(mesh.nelements, f"{mesh.areas.sum():.3f}")
        10 1.000
        """
        geometry = voronoi(n, domain, iterations, seed, density, seeds)
        mended, _, _ = build(
            RawMesh(geometry.p, geometry.cells), DEFAULT_TOLERANCE, keep_slits=True
        )
        return cls._of(mended)

    @classmethod
    def init_dual(cls, mesh: Mesh) -> MeshPolygon:
        """Make one cell around each vertex of ``mesh``. Names on its outer boundary are kept.

        Parameters
        ----------
        mesh : MeshPolygon, MeshTri or MeshQuad
            The cells.

        Examples
        --------
        >>> from skfem import MeshTri
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.init_dual(MeshTri().refined()).nelements
        9
        """
        mesh = cls.from_mesh(mesh)
        marks = memberships(mesh.boundaries, mesh.nfacets)
        geometry, edges = dual(mesh._geometry, marks)
        pairs, oriented = as_vertex_pairs(mesh._cells, mesh.boundaries)
        result = cls._of(geometry, as_facets(geometry.cells, pairs, oriented, edges))
        try:
            result.is_valid(raise_=True)
        except MeshError as error:
            needs = "The dual needs cells that see their centroids, and no slit."
            raise MeshError(f"{needs} {error}") from None
        inner = [n for n, f in (mesh.boundaries or {}).items() if (mesh.f2t[1, f] >= 0).any()]
        if lost := [*(mesh.subdomains or {}), *inner]:
            warn(f"The dual's cells straddle {', '.join(map(repr, lost))}, which it does not keep.")
        return result

    @classmethod
    def init_agglomerated(cls, mesh: Mesh, n: int, seed: int | None = 0) -> MeshPolygon:
        """Join the cells of ``mesh`` into ``n`` polygons, or more if holes or names need them.

        No polygon crosses a named boundary or the border of a subdomain, and names are kept.

        Parameters
        ----------
        mesh : MeshPolygon, MeshTri or MeshQuad
            The cells.
        n : int
            The number of polygons to aim at.
        seed : int or None
            Of the random numbers. The same seed gives the same mesh.

        Examples
        --------
        >>> from skfem import MeshTri
        >>> from skfem_vem import MeshPolygon
        >>> MeshPolygon.init_agglomerated(MeshTri().refined(3), 6).nelements
        6
        """
        mesh = cls.from_mesh(mesh)
        region = memberships(mesh.subdomains, mesh.nelements)[mesh.f2t]
        walls = region[0] != region[1]
        for facets in (mesh.boundaries or {}).values():
            walls[np.asarray(facets)] = True
        cells, label = agglomerate(mesh._geometry, n, walls, seed)
        pairs, oriented = as_vertex_pairs(mesh._cells, mesh.boundaries)
        geometry = Geometry(mesh.p, cells).compact()
        edges = np.array([cells.vertices, cells.ends])
        subdomains = {name: np.unique(label[ix]) for name, ix in (mesh.subdomains or {}).items()}
        return cls._of(geometry, as_facets(geometry.cells, pairs, oriented, edges), subdomains)

    def refined(self, times_or_ix: int | Selection = 1) -> MeshPolygon:
        """Split every cell that many times, or once the cells of an index array, mask or name.

        Neighbours get hanging nodes, and are split too where an edge would get a second.
        Points keep their numbers, and names are kept.

        Parameters
        ----------
        times_or_ix : int, indices (n,), mask (nelements,), name or test of x
            How often to split all cells, or which to split once.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> mesh = MeshPolygon.init_squares(2)
        >>> mesh.refined(2).nelements, mesh.refined([0]).nelements
        (64, 7)
        """
        if isinstance(times_or_ix, int | np.integer):
            mesh = self
            for _ in range(families.count(times_or_ix, "The number of refinements", least=0)):
                mesh = mesh.refined(np.arange(mesh.nelements))
            return mesh
        given = cast(Any, times_or_ix)
        marked = np.zeros(self.nelements, dtype=bool)
        if callable(given) or any(isinstance(item, str) for item in islice(given, 1)):
            marked[self.normalize_elements(given)] = True
        elif len(given):
            listed = list(given) if isinstance(given, set) else given
            chosen = unmasked(plain(listed, "the cells"), self.nelements)
            if chosen.dtype.kind not in "iu":
                raise ValueError(f"refined takes indices or a mask, not {chosen.dtype} values.")
            marked[chosen] = True
        if not marked.any():
            return self
        fine = refine(self._geometry, marked)
        pairs, oriented = as_vertex_pairs(self._cells, self.boundaries)
        subdomains = {
            name: np.flatnonzero(np.isin(fine.parents, np.arange(self.nelements)[cells]))
            for name, cells in (self.subdomains or {}).items()
        }
        boundaries = as_facets(fine.geometry.cells, pairs, oriented, fine.edges)
        return self._of(fine.geometry, boundaries, subdomains)

    def graded(self, points: ArrayLike | None = None, levels: int = 10) -> MeshPolygon:
        """Refine geometrically toward points where a solution is singular. Names are kept.

        Parameters
        ----------
        points : (2, n), optional
            In the mesh or on its boundary. By default every corner above 90°.
        levels : int
            How often the cells around them are split.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> mesh = MeshPolygon.init_squares(4).graded([[0], [0]], levels=5)
        >>> print(mesh.areas.min() ** -0.5)
        128.0
        """
        mesh, geometry = self, self._geometry
        points = obtuse_corners(geometry) if points is None else checked_points(geometry, points)
        levels = families.count(levels, "levels", least=0)
        if not points.size:
            return self
        for _ in range(levels):
            mesh = mesh.refined(cells_near(mesh._geometry, points, geometry.units))
        return mesh

    def to_meshtri(self, x: Array | None = None) -> MeshTri | tuple[MeshTri, Array]:
        """Return the sub-triangles as a ``MeshTri``, and with ``x`` also their values.

        Parameters
        ----------
        x : (..., nelements), optional
            Values to hand on from the cells to their triangles.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> triangles, values = MeshPolygon().to_meshtri([5])
        >>> values.tolist()
        [5, 5]
        """
        geometry = self._geometry
        mesh = MeshTri(geometry.p.copy(), np.ascontiguousarray(geometry.triangles.T))
        return mesh if x is None else (mesh, np.asanyarray(x)[..., geometry.triangle_cells])

    def remove_duplicate_nodes(self) -> MeshPolygon:
        """Join coincident points, and add the hanging nodes that this reveals.

        Examples
        --------
        >>> from skfem_vem import MeshPolygon
        >>> p = [[0, 1, 0, 1, 1, 0], [0, 0, 1, 0, 1, 1]]
        >>> MeshPolygon(p, [[0, 3], [1, 4], [2, 5]]).remove_duplicate_nodes().nvertices
        4
        """
        pairs, oriented = as_vertex_pairs(self._cells, self.boundaries)
        raw = RawMesh(self.p, self._cells, pairs, self.subdomains or {}, oriented)
        return self._from_raw(raw, DEFAULT_TOLERANCE, keep_slits=False)

    def __add__(self, other: Mesh) -> MeshPolygon:
        """Join two meshes; they need not match along their seam. Names are dropped."""
        theirs = geometry_of(other)
        vertices = np.concatenate([self._cells.vertices, theirs.cells.vertices + self.p.shape[1]])
        cells = Connectivity(vertices, np.concatenate([self._cells.sizes, theirs.cells.sizes]))
        return type(self)(np.hstack([self.p, theirs.p]), cells).remove_duplicate_nodes()

    def _repr_svg_(self) -> str:
        return pictures.svg(self._geometry)

    def _state(self) -> State:
        boundaries = self.boundaries or {}
        return {
            "p": self.doflocs,
            "vertices": self._cells.vertices,
            "sizes": self._cells.sizes,
            "height": self._height,
            "boundaries": self.boundaries and {n: np.asarray(f) for n, f in boundaries.items()},
            # scikit-fem's oriented arrays lose their orientation in a pickle.
            "sides": {n: f.ori for n, f in boundaries.items() if isinstance(f, OrientedBoundary)},
            "subdomains": self.subdomains,
            "repairs": self.repairs,
        }

    def _restore(self, state: State) -> None:
        cells = Connectivity(state["vertices"], state["sizes"])
        PaddedMesh.__init__(self, state["p"], cells, state["boundaries"], state["subdomains"])
        self.__setstate__(state)

    def __setstate__(self, state: State) -> None:
        # An unversioned pickle calls the constructor, and then this.
        self.repairs, self._height = state["repairs"], state["height"]
        if self._boundaries:
            sides = state["sides"].items()
            oriented = {name: OrientedBoundary(self._boundaries[name], ori) for name, ori in sides}
            self._boundaries = self._boundaries | oriented

    def __copy__(self) -> MeshPolygon:
        return self.__deepcopy__({})  # as scripts move points in place

    def __deepcopy__(self, memo: dict[int, Any]) -> MeshPolygon:
        other = object.__new__(type(self))
        other._restore(copy.deepcopy(self._state(), memo))
        return other

    @classmethod
    def _of(
        cls,
        geometry: Geometry,
        boundaries: dict[str, Array] | None = None,
        subdomains: dict[str, Array] | None = None,
    ) -> MeshPolygon:
        mesh = cls(geometry.p, geometry.cells, boundaries, subdomains or None)
        mesh._last_geometry = geometry
        return mesh

    @classmethod
    def _from_raw(cls, raw: RawMesh, tolerance: float, keep_slits: bool) -> MeshPolygon:
        geometry, boundaries, repairs = build(raw, tolerance, keep_slits)
        mesh = cls._of(geometry, boundaries, raw.subdomains)
        mesh.repairs = repairs
        if repairs:
            logger.info("Mended the mesh: %s.", repairs)
        return mesh
