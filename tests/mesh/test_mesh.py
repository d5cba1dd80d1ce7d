import pickle

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from shapely import Polygon, contains_xy
from support import FAMILIES, mixed, regular_polygon, rotated, simple_polygons, voronoi

from skfem_vem import Basis, ElementPolygonDG, FacetBasis, MeshError, MeshPolygon
from skfem_vem.mesh.core.boxtree import BoxTree


@given(simple_polygons(), st.integers(0, 9))
def test_quadrature_is_positive_inside_and_exact(p, order):
    mesh = MeshPolygon.from_cells(p, [range(p.shape[1])])
    basis = Basis(mesh, ElementPolygonDG(0), intorder=order)
    x, shape = np.asarray(basis.global_coordinates())[:, 0], Polygon(p.T)
    assert (basis.dx > 0).all()
    assert contains_xy(shape, *x).all()
    assert mesh.areas[0] == pytest.approx(shape.area)
    assert mesh.centroids[:, 0] == pytest.approx(shape.centroid.coords[0])
    # The divergence theorem moves the integral of x^order to the boundary.
    rim = FacetBasis(mesh, ElementPolygonDG(0), intorder=order + 2)
    flux = rim.dx * rim.global_coordinates()[0] ** (order + 1) * rim.normals[0] / (order + 1)
    assert (basis.dx * x[0] ** order).sum() == pytest.approx(
        flux.sum(), abs=1e-12 * abs(flux).sum()
    )


@pytest.mark.parametrize("family", [*FAMILIES.values(), MeshPolygon.init_nonconvex])
@pytest.mark.parametrize("n", [1, 2, 5])
def test_families_tile_the_unit_square(family, n):
    mesh = family(n)
    assert mesh.is_valid(raise_=True)
    assert mesh.areas.sum() == pytest.approx(1, abs=1e-14)
    assert mesh.nvertices - mesh.nfacets + mesh.nelements == 1
    assert np.isin(mesh.p[:, mesh.boundary_nodes()], [0, 1]).any(axis=0).all()


def test_family_shapes():
    triangles = MeshPolygon.init_triangles(1)
    assert triangles.p[:, triangles.facets[:, triangles.f2t[1] >= 0]].sum(axis=0).tolist() == [
        [0],
        [2],
    ]
    assert sum(len(cell) == 6 for cell in MeshPolygon.init_hexagonal(5).cells) >= 16
    first, again, other = (MeshPolygon.init_distorted(4, seed=s).p for s in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize("stock", [skfem.MeshTri.init_circle(2), skfem.MeshQuad().refined(2)])
def test_from_mesh_keeps_numbers_names_and_orientation(stock):
    stock = stock.with_subdomains({"east": lambda x: x[0] > 0.5})
    stock = stock.with_boundaries({"around": stock.facets_around("east")})
    mesh = MeshPolygon.from_mesh(stock)
    assert (mesh.facets == stock.facets).all()
    assert (np.sort(mesh.t, axis=0) == np.sort(stock.t, axis=0)).all()
    assert (np.sort(mesh.f2t, axis=0) == np.sort(stock.f2t, axis=0)).all()
    assert (mesh.p2t != stock.p2t).nnz == 0
    assert mesh.params() == pytest.approx(stock.params())
    for copy in (mesh, pickle.loads(pickle.dumps(mesh))):
        around = copy.boundaries["around"]
        assert np.isin(copy.f2t[around.ori, around], copy.subdomains["east"]).all()


@pytest.mark.parametrize(
    "stock", [skfem.MeshTri2.init_circle(1), skfem.MeshTet(), skfem.MeshLine()]
)
def test_from_mesh_refuses_what_it_would_distort(stock):
    with pytest.raises(MeshError, match=type(stock).__name__):
        MeshPolygon.from_mesh(stock)


def test_padding_is_not_counted():
    mesh = mixed()
    sizes = [len(cell) for cell in mesh.cells]
    assert mesh.t.shape == mesh.t2f.shape == (9, 5)
    assert mesh.sum_over_facets(np.ones(mesh.nfacets)).tolist() == sizes
    assert mesh.p2t.sum(axis=1).A1.tolist() == sizes
    assert len(mesh.facets_around([2])) == 3
    assert mesh.elements_satisfying(lambda x: np.isclose(x[0], 2.6 / 3)).tolist() == [2]
    inward = mesh.facets_around([3], flip=True)
    assert 3 not in mesh.f2t[inward.ori, inward]


def test_facets_of_a_mesh_too_large_for_32_bit_keys():
    assert MeshPolygon.init_squares(260).nfacets == 2 * 260 * 261


def test_inherited_methods_give_valid_meshes(tmp_path):
    mesh = voronoi(30).with_defaults().with_subdomains({"low": lambda x: x[1] < 0.5})
    mesh.save_npz(tmp_path / "mesh.npz")
    low = mesh.areas[mesh.subdomains["low"]].sum()
    for changed, area in [
        (mesh.copy(), 1),
        (mesh.scaled([2, -3]), 6),
        (mesh.translated([5, 1]), 1),
        (mesh.mirrored((1, 1)), 1),
        (mesh.smoothed(), 1),
        (rotated(mesh), 1),
        (mesh.restrict("low"), low),
        (mesh.remove_elements("low"), 1 - low),
        (mesh.remove_unused_nodes(), 1),
        (mesh.remove_duplicate_nodes(), 1),
        (mesh + mixed().translated([1, 0]), 2),
        (MeshPolygon.from_dict(mesh.to_dict()), 1),
        (MeshPolygon.load_npz(tmp_path / "mesh.npz"), 1),
        (MeshPolygon(*mesh), 1),
    ]:
        assert changed.is_valid(raise_=True)
        assert changed.areas.sum() == pytest.approx(area)
    part = mesh.restrict("low")
    assert (part.p[1, part.facets[:, part.boundaries["bottom"]]] == 0).all()
    assert [part.nelements for part in mesh @ skfem.MeshTri().translated([1, 0])] == [30, 2]
    assert mesh.trace("left")[0].t.shape == (2, len(mesh.boundaries["left"]))
    assert not mesh.facets_satisfying(lambda x: x[0] == 1, normal=np.array([1, 0])).ori.any()
    assert mesh.nvertices == mesh.dofs.N
    with pytest.raises(NotImplementedError, match="no reference cell"):
        MeshPolygon.init_refdom()


def test_joined_meshes_share_their_seam():
    joined = voronoi(30) + mixed().translated([1, 0])
    rim = joined.p[:, joined.facets[:, joined.boundary_facets()]]
    assert np.hypot(*(rim[:, 1] - rim[:, 0])).sum() == pytest.approx(6)


def test_default_names_skip_short_edges_that_only_meet_a_side():
    mesh = MeshPolygon.from_cells([[0, 1e-4, 1, 1, 0], [0, 0, 0, 1, 1]], [range(5)]).with_defaults()
    assert {name: len(facets) for name, facets in mesh.boundaries.items()} == {
        "left": 1,
        "bottom": 2,
        "right": 1,
        "top": 1,
    }


def test_points_moved_in_place_are_noticed():
    mesh = MeshPolygon.init_squares(2)
    assert mesh.areas.sum() == 1
    mesh.p[0] *= 3
    assert mesh.areas.sum() == 3


@pytest.mark.parametrize("shift", [0, 1e6])
def test_vertices_and_edge_points_are_inside(shift):
    mesh = rotated(mixed().refined()).translated([shift, 0])
    a, b = mesh.p[:, mesh.facets].swapaxes(0, 1)
    for s in (0, 0.3, 1):
        x = a + s * (b - a)
        for point, cell in zip(x.T, mesh.element_finder()(*x), strict=True):
            assert contains_xy(Polygon(mesh.p[:, mesh.cells[cell]].T).buffer(1e-8), *point)


@pytest.mark.parametrize("point", [(0.5, 1.0001), (np.nan, 0.5), (0.3, 0.7)])
def test_a_point_outside_is_named(point):
    finder = mixed().remove_elements(np.array([1])).element_finder()
    with pytest.raises(ValueError, match=rf"\({point[0]}, {point[1]}\) lies outside"):
        finder(np.array([0.1, point[0]]), np.array([0.1, point[1]]))


@given(st.integers(1, 70), st.integers(0, 99))
def test_box_tree_finds_exactly_the_boxes_that_meet(count, seed):
    rng = np.random.default_rng(seed)
    lower, queries = rng.integers(0, 9, (2, count)) * 1.0, rng.integers(0, 9, (2, 20)) * 1.0
    upper = lower + rng.integers(0, 4, (2, count))
    found = [
        p
        for i, j in BoxTree(lower, upper).meeting(queries, queries + 1)
        for p in zip(i, j, strict=True)
    ]
    meet = (
        (queries[..., None] <= upper[:, None]) & (queries[..., None] + 1 >= lower[:, None])
    ).all(0)
    assert sorted(found) == list(zip(*np.nonzero(meet), strict=True))


def test_quality_of_known_shapes():
    hexagon = MeshPolygon.from_cells(regular_polygon(6), [range(6)]).quality()
    assert (hexagon.star[0], hexagon.edge[0], hexagon.rho) == pytest.approx(
        (3**0.5 / 4, 0.5, 3**0.5 / 4)
    )
    quality = mixed().quality()
    assert quality.star[0] == quality.rho == 0
    assert quality.star[1] == pytest.approx(0.1 / np.hypot(0.2, 0.7))
    assert "1 cells are not star-shaped" in repr(quality)
