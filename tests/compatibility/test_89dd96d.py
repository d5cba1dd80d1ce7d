"""What was stored with the release 89dd96d keeps opening."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import skfem_vem as vem
from skfem_vem import Basis, MeshPolygon, hjb

RELEASE = Path(__file__).with_name("89dd96d")
EXPECTED = dict(np.load(RELEASE / "expected.npz"))
POINTS = EXPECTED["points"]
SOLUTIONS = [name.removesuffix("_gradient") for name in EXPECTED if name.endswith("_gradient")]


@pytest.fixture(params=["as stored", "stored again"])
def stored(request):
    if np.__version__ < "2":
        pytest.skip("NumPy 2 wrote the pickles, under its own module names")
    found = pickle.loads((RELEASE / "assorted.pickle").read_bytes())
    return found if request.param == "as stored" else pickle.loads(pickle.dumps(found))


def assert_is_the_mesh(mesh, name, named=True):
    assert np.array_equal(mesh.p, EXPECTED[f"{name}_p"])
    assert mesh.areas == pytest.approx(EXPECTED[f"{name}_areas"], rel=1e-14)
    if named:
        assert np.array_equal(mesh.boundaries["left"], EXPECTED[f"{name}_left"])
        assert np.array_equal(mesh.subdomains["Stahl ü"], EXPECTED[f"{name}_steel"])


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "mat"])
@pytest.mark.parametrize("name", ["polygons", "triangles", "squares"])
def test_mesh_files_open_whole(name, suffix):
    out = ["point_data", "cell_data"]
    mesh = MeshPolygon.load(RELEASE / f"{name}.{suffix}", out)
    assert_is_the_mesh(mesh, name, named=suffix != "mat")
    assert np.array_equal(out[0]["x"], mesh.p[0]) and out[1]["area"] == pytest.approx(mesh.areas)


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("Element")])
def test_the_unknowns_keep_their_numbering_and_meaning(name):
    basis = Basis(MeshPolygon.load(RELEASE / "polygons.vtu"), eval(name, vars(vem)))
    values = np.asarray(basis.interpolate(np.cos(np.arange(basis.N))))
    assert (values * basis.dx).sum(axis=-1) == pytest.approx(EXPECTED[name], abs=1e-12)


def test_solutions_keep_their_values(stored):
    for name in SOLUTIONS:
        assert stored[name](POINTS) == pytest.approx(EXPECTED[name], abs=1e-12)
        slopes = stored[name].gradient(POINTS)
        assert slopes == pytest.approx(EXPECTED[f"{name}_gradient"], abs=1e-11)
    assert np.array_equal(stored["stopping"].stopped(POINTS), EXPECTED["stopped"])
    assert stored["game"].control(POINTS)[1].tolist() == [3] * 7
    assert stored["long_run"].constant == EXPECTED["constant"]


def test_a_result_of_solve_to_tolerance_keeps_its_error_and_serves_as_a_start(stored):
    result, in_time = stored["tolerance"], stored["tolerance_in_time"]
    assert [result.error, in_time.error] == EXPECTED["errors"].tolist()
    assert result.label == "mine" and in_time.time == 0
    for scheme in ("elements", "monotone"):
        again = hjb.solve_to_tolerance(stored["problem"], None, 1e-2, start=result, scheme=scheme)
        assert again(POINTS) == pytest.approx(result(POINTS), rel=1e-2), scheme


def test_a_time_step_goes_on(stored):
    step = stored["step"]
    resumed = hjb.solve_parabolic(stored["problem"], step.basis, step, [0.2, 0.3])
    assert resumed(POINTS) == pytest.approx(EXPECTED["resumed"], abs=1e-8)


def test_meshes_bases_and_problems(stored):
    assert_is_the_mesh(stored["mesh"], "polygons")
    for name in ("vector", "flux", "facets"):
        values = stored[name].interpolate(np.cos(np.arange(stored[name].N)))
        assert np.asarray(values) == pytest.approx(EXPECTED[name], abs=1e-12)
    again = hjb.solve_hjb(stored["game_problem"], stored["game"].basis)
    assert again(POINTS) == pytest.approx(EXPECTED["game"], abs=1e-9)
    further = hjb.solve_adaptive(stored["problem"], stored["adaptation"], max_unknowns=400)
    assert len(further.history) > len(stored["adaptation"].history)
