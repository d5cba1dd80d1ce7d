import numpy as np
import pytest
import shapely
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from support import L_SHAPE, mixed, regular_polygon, rotated, simple_polygons, voronoi

from skfem_vem import Ellipse, MeshError, MeshPolygon
from skfem_vem.mesh.generation.diagram import triangulated

HOLED = (
    shapely.box(0, 0, 3, 2) - shapely.Point(1, 1).buffer(0.5, 3) - shapely.box(2.2, 0.7, 2.25, 0.75)
)


def assert_tiles(mesh, shape):
    assert mesh.is_valid(raise_=True)
    assert mesh.areas.sum() == pytest.approx(shape.area, rel=1e-9)
    ends = mesh.p[:, mesh.facets[:, mesh.boundary_facets()]]
    assert np.hypot(*(ends[:, 1] - ends[:, 0])).sum() == pytest.approx(shape.length, rel=1e-9)


def name_lengths(mesh):
    edges = np.diff(mesh.p[:, mesh.facets], axis=1)[:, 0]
    return {name: np.hypot(*edges[:, facets]).sum() for name, facets in mesh.boundaries.items()}


@pytest.mark.parametrize("n", [1, 2, 7, 150])
@pytest.mark.parametrize(
    "domain", [L_SHAPE, L_SHAPE[:, ::-1] * 1e-3 + [[40], [10]], regular_polygon(5), HOLED]
)
def test_voronoi_keeps_the_domain_and_its_corners(domain, n):
    mesh = MeshPolygon.init_voronoi(n, domain, iterations=8)
    shape = domain if domain is HOLED else shapely.Polygon(domain.T)
    assert_tiles(mesh, shape)
    assert n <= mesh.nelements <= n + 2 * len(shape.interiors)
    assert set(map(tuple, shapely.get_coordinates(shape))) <= set(map(tuple, mesh.p.T))


@settings(max_examples=25)
@given(simple_polygons(), st.integers(1, 30), st.integers(0, 3), st.integers(0, 99))
def test_voronoi_on_any_polygon(p, n, iterations, seed):
    assert_tiles(MeshPolygon.init_voronoi(n, p, iterations, seed), shapely.Polygon(p.T))


def test_the_seed_fixes_the_mesh():
    first, again, other = (MeshPolygon.init_voronoi(20, seed=seed) for seed in (3, 3, 4))
    assert np.array_equal(first.p, again.p) and np.array_equal(first.t, again.t)
    assert not np.array_equal(first.p, other.p)


def test_relaxation_gives_regular_cells():
    assert voronoi(256).quality().rho > 0.05
    assert voronoi(256).areas.std() < MeshPolygon.init_voronoi(256, iterations=0).areas.std() / 2


@pytest.mark.parametrize("n", [1, 3, 200])
def test_ellipses(n):
    mesh = MeshPolygon.init_voronoi(n, Ellipse((2, 1), center=(40, 10), angle=0.6), iterations=10)
    assert mesh.is_valid(raise_=True) and mesh.nelements == n
    x, y = rotated(mesh.translated([-40, -10]), -0.6).p[:, mesh.boundary_nodes()]
    assert np.hypot(x / 2, y) == pytest.approx(1, abs=1e-13)
    assert mesh.areas.sum() == pytest.approx(2 * np.pi, rel=0.03)


def test_density_is_cells_per_area():
    mesh = MeshPolygon.init_voronoi(600, density=lambda x: 1 + 8 * x[0], iterations=10)
    assert np.mean(mesh.centroids[0] < 0.5) == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize(("scale", "shift"), [(1, [[0], [0]]), (1e-3, [[40], [10]])])
def test_symmetric_seeds(scale, shift):
    lattice = (np.indices((4, 4)).reshape(2, -1) - 1.5) / 2
    seeds = lattice[:, (lattice < 0).any(axis=0)]
    mesh = MeshPolygon.init_voronoi(seeds=seeds * scale + shift, domain=L_SHAPE * scale + shift)
    assert [len(cell) for cell in mesh.cells] == [4] * 12
    assert mesh.centroids == pytest.approx(seeds * scale + shift, abs=1e-9 * scale)

    wheel = MeshPolygon.init_voronoi(seeds=0.5 + 0.3 * regular_polygon(8, turn=np.pi / 8))
    assert wheel.areas == pytest.approx(1 / 8) and wheel.nvertices == 9
    row = MeshPolygon.init_voronoi(seeds=[[0, 0.5, 1], [0, 0.5, 1]])
    assert row.areas == pytest.approx([1 / 8, 3 / 4, 1 / 8])


def test_each_cell_holds_the_points_nearest_to_its_seed():
    rng = np.random.default_rng(0)
    seeds, x = [[40], [10]] + rng.uniform(-1e-3, 1e-3, (2, 2, 50))
    mesh = MeshPolygon.init_voronoi(seeds=seeds, domain=L_SHAPE + [[40.5], [10.5]])
    nearest = np.hypot(*(x[..., None] - seeds[:, None])).argmin(axis=1)
    assert (mesh.element_finder()(*x) == nearest).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "number of cells"),
        ({"n": 5, "domain": L_SHAPE.T}, r"\(2, n\)"),
        ({"n": 5, "domain": [[0, 1, 0, 1], [0, 0, 1, 1]]}, "The domain intersects itself"),
        ({"n": 5, "domain": HOLED | shapely.box(5, 5, 6, 6)}, "one polygon"),
        ({"n": 5, "density": lambda x: x[0] - 0.5}, "must be positive"),
        ({"seeds": [[0.5, 2], [0.5, 0.5]]}, r"Seed 1, \(2, 0.5\), lies outside"),
        ({"seeds": [[0.5, 0.2, 0.5], [0.5, 0.2, 0.5]]}, "Seeds 0 and 2 coincide"),
    ],
)
def test_voronoi_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        MeshPolygon.init_voronoi(**arguments)


def test_dual_keeps_the_domain_and_its_names():
    stock = skfem.MeshTri.init_lshaped().refined(2)
    stock = stock.with_boundaries({"part": lambda x: (x[1] == -1) & (x[0] < 0.25)})
    dual = MeshPolygon.init_dual(stock)
    assert_tiles(dual, shapely.Polygon(L_SHAPE.T))
    assert (dual.element_finder()(*stock.p) == np.arange(stock.nvertices)).all()
    assert name_lengths(dual) == {"part": 1.25}


@pytest.mark.parametrize("n", [1, 6, 40])
def test_agglomeration_respects_holes_and_names(n):
    fine = MeshPolygon.init_triangles(12)
    fine = fine.remove_elements(lambda x: abs(x - 0.5).max(axis=0) < 1 / 6)
    fine = fine.with_defaults().with_subdomains({"west": lambda x: x[0] < 0.25})
    mesh = MeshPolygon.init_agglomerated(fine, n)
    assert_tiles(mesh, shapely.box(0, 0, 1, 1) - shapely.box(1 / 3, 1 / 3, 2 / 3, 2 / 3))
    assert n <= mesh.nelements <= n + 3
    assert mesh.areas[mesh.subdomains["west"]].sum() == pytest.approx(0.25)
    assert name_lengths(mesh) == pytest.approx(name_lengths(fine))


STARTS = [
    mixed,
    lambda: voronoi(12),
    lambda: MeshPolygon.init_triangles(2),
    lambda: MeshPolygon.init_nonconvex(2),
]


@pytest.mark.parametrize("start", STARTS)
def test_uniform_refinement_halves_cells_and_keeps_names(start):
    mesh = start().with_defaults().with_subdomains({"first": np.array([0])})
    mesh = mesh.with_boundaries({"around": mesh.facets_around("first")})
    fine = mesh.refined(3)
    assert_tiles(fine, shapely.box(0, 0, 1, 1))
    assert fine.diameters.max() < mesh.diameters.max() / 5
    assert (fine.p[:, : mesh.nvertices] == mesh.p).all()
    assert name_lengths(fine) == pytest.approx(name_lengths(mesh))
    assert fine.areas[fine.subdomains["first"]].sum() == pytest.approx(mesh.areas[0])
    around = fine.boundaries["around"]
    assert np.isin(fine.f2t[around.ori, around], fine.subdomains["first"]).all()


@pytest.mark.parametrize("start", STARTS)
def test_many_rounds_of_marking_keep_edges_long(start):
    mesh, rng = start().refined(), np.random.default_rng(0)
    floor = mesh.quality().edge.min() / 4
    for _ in range(22):
        mesh = mesh.refined([*mesh.element_finder()(0.41, 0.29), rng.integers(mesh.nelements)])
    assert_tiles(mesh, shapely.box(0, 0, 1, 1))
    assert not MeshPolygon.from_cells(mesh.p, mesh.cells).repairs
    assert mesh.diameters.min() < 1e-6
    assert mesh.quality().edge.min() > floor
    assert mesh.t.shape[0] <= 12


@given(simple_polygons())
def test_any_polygon_can_be_refined(p):
    mesh = MeshPolygon.from_cells(p, [range(p.shape[1])])
    assert_tiles(mesh.refined().refined([0]), shapely.Polygon(p.T))


def test_marking_takes_indices_masks_and_tests():
    mesh = MeshPolygon.init_squares(2)
    for marked in ([0], np.arange(4) == 0, lambda x: (x < 0.5).all(axis=0)):
        assert mesh.refined(marked).nelements == 7
    assert mesh.refined([]).nelements == mesh.refined(0).nelements == 4


def test_refinement_stops_at_the_resolution_of_floats():
    mesh = MeshPolygon.init_squares(1).scaled(1e-9).translated([1e3, 0])
    with pytest.raises(MeshError, match="floating-point"):
        mesh.refined()


@given(st.integers(0, 99), st.sampled_from([1e-3, 0.03, 1]))
def test_flipping_follows_the_delaunay_triangulation(seed, step):
    rng = np.random.default_rng(seed)
    seeds = rng.random((2, 60)) - 0.5
    moved = seeds + step * (rng.random(seeds.shape) - 0.5)
    followed, fresh = triangulated(moved, triangulated(seeds)), triangulated(moved)
    found, expected = (
        sorted(np.sort(t.vertices.reshape(-1, 3)).tolist()) for t in (followed, fresh)
    )
    assert found == expected


@given(st.integers(4, 300), st.floats(1e-6, 1e6), st.floats(-100, 100))
def test_an_outline_may_close_up_to_rounding(count, radius, shift):
    angles = np.linspace(0, 2 * np.pi, count)
    mesh = MeshPolygon.init_voronoi(
        5, radius * (shift + np.array([np.cos(angles), np.sin(angles)]))
    )
    assert mesh.areas.sum() == pytest.approx(radius**2 * (count - 1) / 2 * np.sin(angles[1]))


def test_two_corners_that_differ_by_rounding_are_one():
    corners = [[0, 3 - 1e-15, 3, 3, 0], [0, 0, 0, 2, 2]]
    assert MeshPolygon.init_voronoi(10, corners).areas.sum() == pytest.approx(6)
