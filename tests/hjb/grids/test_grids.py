import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from skfem_vem import Ellipse, MeshPolygon
from skfem_vem.hjb import Box
from skfem_vem.hjb.grids.domain import GridDomain
from skfem_vem.hjb.grids.function import GridFunction
from skfem_vem.hjb.grids.placement import Axis, Breakpoints, Placement
from skfem_vem.hjb.problems.jets import gradient_of, hessian_of
from skfem_vem.mesh.core.geometry import signed_areas

seeds = st.integers(0, 2**32 - 1)


def random_lines(domain, rng, least=4):
    counts = rng.integers(least, 14, domain.dimension)
    shares = [np.r_[0, np.cumsum(rng.uniform(0.3, 1, count))] for count in counts]
    return [np.interp(s, s[[0, -1]], ends) for s, ends in zip(shares, domain.bounds, strict=True)]


def random_polygon(rng):
    """Return a star with a small hole, and so few corners that none counts as part of an arc."""
    count = rng.integers(4, 8)
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.5, count)) / count
    radii = np.where(np.arange(count) % 2, rng.uniform(0.4, 0.5, count), rng.uniform(1, 2, count))
    star = shapely.Polygon(np.c_[radii * np.cos(angles), radii * np.sin(angles)])
    return star - shapely.box(0, 0, *rng.uniform(1e-3, 0.05, 2))


@given(seeds)
def test_the_cells_of_a_cut_grid_tile_its_polygon(seed):
    polygon = random_polygon(rng := np.random.default_rng(seed))
    domain = GridDomain.of(polygon)
    grid = domain.grid(random_lines(domain, rng))
    areas = signed_areas(grid.x, grid.cells)
    assert areas.min() > 0 and areas.sum() == pytest.approx(polygon.area, rel=1e-5)
    x = rng.uniform(*domain.bounds.T[..., None], (2, 200))
    is_clear = shapely.distance(polygon.boundary, shapely.points(*x)) > 1e-5
    assert (grid.contains(x) == shapely.contains_xy(polygon, *x))[is_clear].all()


@given(seeds)
def test_an_arm_stays_inside_and_ends_at_its_node_or_on_the_boundary(seed):
    polygon = random_polygon(rng := np.random.default_rng(seed))
    domain = GridDomain.of(polygon)
    grid = domain.grid([np.linspace(*ends, 24) for ends in domain.bounds])
    nodes = np.flatnonzero(~grid.is_boundary)
    steps = rng.integers(1, 5, (2, len(nodes))) * rng.choice([-1, 1], (2, len(nodes)))
    ends, shares = grid.arms(nodes, steps)
    assert ends.weights.min() >= 0 and 0 < shares.min() <= shares.max() <= 1
    assert ends(grid._coordinates) == pytest.approx(grid.index[:, nodes] + shares * steps, abs=1e-6)
    assert grid.is_boundary[ends.nodes[:, shares < 1]].all()
    if len(grid.lines[0]) == 24:  # no line was added for the hole, so the lattice is even
        arms = shapely.linestrings(np.transpose([grid.x[:, nodes], ends(grid.x)], (2, 0, 1)))
        assert shapely.covers(polygon.buffer(1e-6), arms).all()


@given(seeds, st.integers(1, 3))
def test_a_quadratic_is_reproduced_on_a_stretched_box(seed, dimension):
    rng = np.random.default_rng(seed)
    domain = GridDomain.of(Box(*[(1, 3)] * dimension))
    grid = domain.grid(random_lines(domain, rng))
    # The linear part keeps its extrema outside, where interpolation is limited.
    hessian, slope = (m := rng.normal(size=(dimension, dimension))) + m.T, np.full(dimension, 99)

    def u(x):
        return slope @ x + np.einsum("in,ij,jn->n", x, hessian, x) / 2

    function, x = GridFunction.of(grid, u(grid.x)), rng.uniform(1, 3, (dimension, 20))
    jets = np.vstack([function(x), function.derivatives(x)])
    assert jets[0] == pytest.approx(u(x), abs=1e-9)
    assert gradient_of(jets) == pytest.approx(slope[:, None] + hessian @ x, abs=1e-8)
    assert np.abs(hessian_of(jets) - hessian[..., None]).max() < 1e-7


@pytest.mark.parametrize(
    "domain",
    [Ellipse(), [[0, 2, 0], [0, 0, 1]], MeshPolygon.init_voronoi(30, Ellipse())],
    ids=["ellipse", "triangle", "mesh"],
)
def test_a_linear_function_is_reproduced_on_a_cut_grid(domain):
    domain = GridDomain.of(domain)
    grid = domain.grid(random_lines(domain, np.random.default_rng(0), least=9))
    function, x = GridFunction.of(grid, [2, -3] @ grid.x), grid.random_points(100)[0]
    assert function(x) == pytest.approx([2, -3] @ x, abs=1e-9)
    assert np.abs(function.derivatives(x) - [[2], [-3], [0], [0], [0]]).max() < 1e-7


def test_no_arm_or_neighbour_crosses_a_wall_that_is_thinner_than_a_cell():
    domain = GridDomain.of(shapely.box(0, 0, 1, 1) - shapely.box(0.52, 0, 0.5201, 0.8))
    grid = domain.grid([np.linspace(0, 1, 11)] * 2)
    is_left, is_low = grid.x[0] < 0.52005, grid.x[1] < 0.79
    assert (is_left[grid.neighbours[..., is_low]] == is_left[is_low]).all()
    nodes = np.flatnonzero(is_left & (grid.x[1] < 0.65) & ~grid.is_boundary)
    ends, _ = grid.arms(nodes, np.tile([[3], [1]], len(nodes)))
    assert ends(grid.x)[0].max() == pytest.approx(0.52)


@given(seeds)
def test_every_level_of_an_axis_rises_and_has_lines_at_the_breakpoints(seed):
    rng = np.random.default_rng(seed)
    needed = np.r_[-1, np.sort(rng.uniform(-1, 1, rng.integers(4))), 1]
    breakpoints = Breakpoints(needed, rng.uniform(-1, 1, 2), 1e-8)
    axis = Axis.graded(breakpoints, 8, np.linspace(-1, 1, 11), 10 ** rng.uniform(-6, 0, 10))
    for level in (1, 3, 8):
        assert np.diff(line := axis.line(level)).min() > 0
        assert np.isin(needed, line).all()


def test_lines_gather_where_the_errors_are_and_on_the_axis_that_has_them():
    breakpoints, line = (
        [Breakpoints(np.array([0.0, 1]), np.empty(0), 1e-8)] * 2,
        np.linspace(0, 1, 51),
    )
    errors = [np.exp(-(((line[1:] - 0.3) / 0.03) ** 2)), np.full(50, 1e-4)]
    placement = Placement.for_errors(breakpoints, np.array([12, 12]), [line, line], errors)
    assert placement.cells[0] > 2 * placement.cells[1]
    assert np.mean(np.abs(placement.lines(4)[0] - 0.3) < 0.1) > 0.5
    assert placement.predicted([line, line], errors) < sum(map(np.sum, errors)) / 5
