"""What a solution of the virtual elements gives."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy import pi
from support import voronoi

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import (
    HJBProblem,
    examples,
    solve_hjb,
)

I2 = np.eye(2)
BASIS = Basis(voronoi(64), ElementVemC1(3))
POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (2, 40))
EXAMPLE = examples.example2()


@pytest.mark.parametrize(
    "items", [[0.1, 0.2], ["slow", "fast"], [(0.1, 1), (0.2, 2)], [{"speed": 1}, len]]
)
def test_controls_come_back_as_they_were_given(items, tmp_path):
    example = examples.switching()
    problem = replace(
        example.problem, A=lambda x, a: (0.1 if a is items[0] else 0.2) * I2, controls=items
    )
    solution = solve_hjb(problem, BASIS)
    found = solution.control([[0.25, 0.75], [0.25, 0.25]])
    assert [tuple(c) if np.ndim(c) else c for c in found.T] == items
    assert solution.plot_control().collections
    solution.save(tmp_path / "solution.vtu")
    out = ["cell_data"]
    MeshPolygon.load(tmp_path / "solution.vtu", out)
    assert len(np.unique(out[0]["control"], axis=0)) == 2


def test_the_solution_at_points_in_files_and_in_pictures(tmp_path):
    solution, x = (
        solve_hjb(EXAMPLE.problem, Basis(voronoi(64), ElementVemC1(5))),
        POINTS.reshape(2, 5, 8),
    )
    assert solution(x) == pytest.approx(EXAMPLE.value(x), abs=1e-5)
    assert solution.gradient(x) == pytest.approx(EXAMPLE.gradient(x), abs=1e-3)
    assert solution.hessian(x) == pytest.approx(EXAMPLE.hessian(x), abs=0.03)
    assert solution.control(x).shape == (2, 5, 8) and solution.control([0.5, 0.5]).shape == (2,)
    assert solution(np.empty((2, 0))).shape == (0,)
    with pytest.raises(ValueError, match=r"\(2, 0\) lies outside"):
        solution([2, 0])

    solution.save(tmp_path / "solution.vtu")
    out = ["point_data", "cell_data"]
    mesh = MeshPolygon.load(tmp_path / "solution.vtu", out)
    assert out[0]["u"] == pytest.approx(EXAMPLE.value(mesh.p), abs=1e-5)
    assert pytest.approx(EXAMPLE.gradient(mesh.p), abs=2e-3) == out[0]["gradient"].T
    assert pytest.approx(solution.control(mesh.centroids)) == out[1]["control"].T
    assert solution.plot().collections[0].get_array().max() == pytest.approx(1.316, abs=0.01)
    assert solution.plot_control(component=1).collections[0].get_array().max() == pytest.approx(
        pi, abs=0.05
    )
    assert list(solution.plot_history().lines[0].get_ydata()) == solution.history


def test_a_solution_pickles_if_its_problem_does():
    solution = solve_hjb(HJBProblem(I2, 1, controls=[1]), BASIS)
    assert (pickle.loads(pickle.dumps(solution))(POINTS) == solution(POINTS)).all()
