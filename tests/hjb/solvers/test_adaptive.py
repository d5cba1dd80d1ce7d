import numpy as np
import pytest
import skfem
from support import HJB_SPACES

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import HJBProblem, estimate, examples, mark, solve_adaptive, solve_hjb

START = MeshPolygon.init_squares(4)


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("k", [2, 3])
def test_the_singular_problem_regains_the_full_order(space, k):
    example, states = examples.singular(), []
    solve_adaptive(
        example.problem, Basis(START, space(k)), max_unknowns=8000, callback=states.append
    )
    unknowns, estimates = np.transpose(states[-1].history)
    errors = np.array([example.errors(state.solution).h2 for state in states])
    late = unknowns > 1000
    assert np.polyfit(np.log(unknowns[late]), np.log(errors[late]), 1)[0] < -0.93 * (k - 1) / 2
    assert (estimates / errors).max() < 3 * (estimates / errors).min()


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.slow
def test_a_thin_layer_needs_a_fifth_of_the_unknowns(space):
    example = examples.boundary_layer(0.01)
    uniform = solve_hjb(example.problem, Basis(MeshPolygon.init_squares(64), space()))
    adapted = solve_adaptive(
        example.problem, Basis(START, space()), max_unknowns=uniform.basis.N // 5
    )
    assert example.errors(adapted.solution).h2 < example.errors(uniform).h2


def test_marking_takes_the_fewest_cells():
    assert mark(np.sqrt([1, 5, 3, 1]), 0.6).tolist() == [1, 2]
    assert mark(np.sqrt([1, 5, 3, 1]), 1).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("space", HJB_SPACES)
def test_an_exact_solution_has_no_estimate(space):
    problem = HJBProblem(np.eye(2), 4, g=lambda x: (x**2).sum(axis=0), controls=[0])
    assert estimate(solve_hjb(problem, Basis(START.refined([5]), space()))).max() < 1e-9


def test_an_interrupted_run_goes_on():
    problem, basis, states = examples.singular().problem, Basis(START, ElementVemC1()), []

    def interrupt(state):
        states.append(state)
        if len(states) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve_adaptive(problem, basis, tolerance=0.1, callback=interrupt)
    resumed, whole = (
        solve_adaptive(problem, start, tolerance=0.1) for start in (states[-1], basis)
    )
    assert resumed.history == whole.history
    assert whole.history[-2][1] > 0.1 >= whole.estimate


def test_a_spent_budget_is_reported():
    with pytest.warns(UserWarning, match="budget"):
        solve_adaptive(
            examples.singular().problem,
            Basis(START, ElementVemC1()),
            tolerance=1e-9,
            max_unknowns=200,
        )


def test_refinement_follows_a_curved_boundary():
    basis = Basis(skfem.MeshTri.init_circle(2), ElementVemC1())
    solution = solve_adaptive(
        HJBProblem(np.eye(2), -4, controls=[0]), basis, max_unknowns=1500
    ).solution
    mesh = solution.basis.mesh
    assert len(mesh.boundary_nodes()) > 40
    assert np.hypot(*mesh.p[:, mesh.boundary_nodes()]) == pytest.approx(1, abs=3e-4)
    assert solution([0, 0]) == pytest.approx(1, abs=1e-3)
