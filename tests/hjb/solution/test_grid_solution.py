import copy
import pickle
from functools import cache

import meshio
import numpy as np
import pytest

from skfem_vem import Basis, ElementVemC1, Ellipse, MeshPolygon, errors
from skfem_vem.hjb import (
    Box,
    HJBProblem,
    LinearProblem,
    Solution,
    estimate,
    solve_hjb,
    solve_to_tolerance,
)

DOMAINS = {
    "line": Box((-1, 1)),
    "square": Box((-1, 1), (-1, 1)),
    "disc": Ellipse(),
    "cube": Box((-1, 1), (-1, 1), (-1, 1)),
}


def bowl(x):
    return (x**2).sum(axis=0) + x[0]


def noise(x, level):
    return {"low": 1, "high": 2}[level]


def load(x, level):
    """The bowl solves the equation with low noise on the left, and with high noise on the right."""
    is_best = (x[0] > 0) == (level == "high")
    return 2 * len(x) * noise(x, level) + np.where(is_best, 0, 1)


PROBLEM = HJBProblem(noise, load, g=bowl, controls=["low", "high"])


@cache
def solved(name):
    return solve_to_tolerance(PROBLEM, DOMAINS[name], 1e-2, scheme="monotone")


def points_for(name, *shape):
    dimension = {"line": 1, "cube": 3}.get(name, 2)
    return np.random.default_rng(0).uniform(-0.55, 0.55, (dimension, *shape))


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize("shape", [(), (0,), (7,), (2, 3)])
def test_values_derivatives_and_controls_have_the_shape_of_the_points(name, shape):
    solution, x = solved(name), points_for(name, *shape)
    assert isinstance(solution, Solution) and solution.converged and solution.constant is None
    assert solution(x).shape == shape and solution(x) == pytest.approx(bowl(x), abs=1e-3)
    slopes = 2 * x + np.eye(len(x))[0].reshape(-1, *[1] * len(shape))
    assert solution.gradient(x) == pytest.approx(slopes, abs=1e-6)
    bends = np.multiply.outer(2 * np.eye(len(x)), np.ones(shape))
    assert solution.hessian(x) == pytest.approx(bends, abs=1e-5)
    assert np.array_equal(solution.control(x), np.where(x[0] > 0, "high", "low"))
    assert solution.stopped(x).shape == shape and not solution.stopped(x).any()


def test_on_a_line_points_may_be_bare_numbers():
    solution = solved("line")
    assert solution(0.5) == pytest.approx(0.75) and solution(0.5).shape == ()
    assert solution([0.2, 0.5]) == pytest.approx([0.24, 0.75])
    assert not hasattr(solution, "basis")


@pytest.mark.parametrize("name", DOMAINS)
def test_a_point_outside_is_refused(name):
    with pytest.raises(ValueError, match="outside"):
        solved(name)(points_for(name, 2) + 3)


@pytest.mark.parametrize("name", DOMAINS)
def test_pickles_and_copies_are_whole(name):
    solution, x = copy.copy(solved(name)), points_for(name, 9)
    solution.label = "mine"
    for other in (pickle.loads(pickle.dumps(solution)), copy.deepcopy(solution)):
        assert (other.error, other.label, other.history) == (
            solution.error,
            "mine",
            solution.history,
        )
        assert other.scheme == "monotone" and np.array_equal(other.u, solution.u)
        for member in ("__call__", "hessian", "control", "stopped"):
            assert np.array_equal(getattr(other, member)(x), getattr(solution, member)(x))


def test_a_pickle_keeps_its_time_and_where_it_stops():
    problem = LinearProblem(1, 8, g=0.25, obstacle=0)
    solution = solve_to_tolerance(problem, Box((0, 1)), 1e-2, start=0.25, times=(0, 2))
    other = pickle.loads(pickle.dumps(solution))
    assert other.time == 2
    assert other.stopped([0.24, 0.26, 0.74, 0.76]).tolist() == [False, True, True, False]


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_a_saved_file_has_the_values_at_its_points(name, suffix, tmp_path):
    solved(name).save(path := tmp_path / f"solution{suffix}")
    found = meshio.read(path)
    assert found.point_data["u"].ravel() == pytest.approx(bowl(found.points.T), abs=1e-7)
    assert set(found.cell_data) >= {"hessian", "control"}


def test_the_cells_of_a_saved_cube_are_right_handed(tmp_path):
    solved("cube").save(tmp_path / "cube.pvtu")
    found = meshio.read(tmp_path / "cube_0.vtu")
    corners = found.points[found.cells[0].data]
    volumes = np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1])
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(8)


@pytest.mark.parametrize("name", DOMAINS)
def test_pictures_suit_the_dimension(name):
    solution = solved(name)
    for ax in (solution.plot(), solution.plot_control()):
        assert (len(ax.lines), len(ax.collections)) == ((1, 0) if name == "line" else (0, 1))
    assert solution.plot_history().get_xlabel() == "step of policy iteration"


def test_a_slice_is_where_it_is_asked_for():
    ax = solved("cube").plot(x=1)
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) == ("x[0] = 1", "x[1]", "x[2]")
    # The picture has the nodes' values, and none of them need lie at the bottom of the bowl.
    assert 2 - 1e-9 < ax.collections[0].get_array().min() < 2.01


@pytest.mark.parametrize("name", ["square", "disc"])
def test_in_the_plane_it_keeps_the_members_for_elements(name):
    solution = solved(name)
    mesh = solution.basis.mesh
    assert errors(solution.basis, solution.u, bowl).l2 <= solution.error * np.sqrt(mesh.areas.sum())
    assert estimate(solution).shape == (mesh.nelements,)
    assert solution.cordes.holds
    basis = Basis(MeshPolygon.init_voronoi(20, Ellipse()), ElementVemC1(3))
    again = solve_hjb(PROBLEM, basis, initial=solution)
    assert again.u == pytest.approx(solution.interpolant(basis), abs=5e-2)


def test_the_gradient_is_right_at_every_node_of_an_arc():
    solution = solved("disc")
    x = solution.basis.mesh.p
    assert solution.gradient(x) == pytest.approx(2 * x + [[1], [0]], abs=1e-6)


def test_the_mesh_keeps_the_names_of_the_sides():
    mesh = solved("square").basis.mesh
    assert (mesh.p[1, mesh.facets[:, mesh.boundaries["top"]]] == 1).all()
    assert sum(map(len, mesh.boundaries.values())) == len(mesh.boundary_facets())
