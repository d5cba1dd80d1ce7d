"""What was stored with the release 3ed3c20 keeps opening."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest

import skfem_vem as vem
from skfem_vem import Basis, MeshPolygon, hjb, migrate

RELEASE = Path(__file__).with_name("3ed3c20")
EXPECTED = dict(np.load(RELEASE / "expected.npz"))
POINTS = EXPECTED["points"]
needs_numpy_2 = pytest.mark.skipif(
    np.__version__ < "2", reason="NumPy 2 wrote the pickles, under its own module names"
)


def assert_is_the_mesh(mesh, named=True):
    assert np.array_equal(mesh.p, EXPECTED["p"])
    assert mesh.areas == pytest.approx(EXPECTED["areas"], rel=1e-14)
    if named:
        assert list(mesh.boundaries) == ["left", "bottom", "right", "top"]
        assert np.array_equal(mesh.boundaries["left"], EXPECTED["left"])
        assert np.array_equal(mesh.subdomains["Stahl ü"], EXPECTED["steel"])


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "mat"])
def test_mesh_files_open_whole(suffix):
    out = ["point_data", "cell_data"]
    assert_is_the_mesh(MeshPolygon.load(RELEASE / f"mesh.{suffix}", out), named=suffix != "mat")
    assert list(out[0]) == ["x"] and np.isin(out[0]["x"], EXPECTED["p"]).all()
    assert out[1]["area"] == pytest.approx(EXPECTED["areas"])
    assert out[1]["number"].tolist() == list(range(9))


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("Element")])
def test_the_unknowns_keep_their_numbering_and_meaning(name):
    u = Basis(MeshPolygon.load(RELEASE / "mesh.vtu"), eval(name, vars(vem))).interpolant(
        lambda x: np.sin(3 * x[0] + x[1] ** 2),
        lambda x: np.cos(3 * x[0] + x[1] ** 2) * np.array([3 + 0 * x[0], 2 * x[1]]),
    )
    assert u == pytest.approx(EXPECTED[name], abs=1e-12)


@needs_numpy_2
def test_pickle_itself_opens_the_mesh():
    for mesh in (
        pickle.loads((RELEASE / "mesh.pickle").read_bytes()),
        migrate(RELEASE / "mesh.pickle"),
    ):
        assert_is_the_mesh(mesh)
        assert repr(mesh.repairs) == "nothing mended"


@needs_numpy_2
@pytest.mark.parametrize("name", ["basis", "solution"])
def test_pickle_itself_points_to_migrate(name):
    with pytest.raises(ImportError, match="migrate"):
        pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


@needs_numpy_2
def test_a_basis_and_a_solution_migrate():
    basis, solution = (migrate(str(RELEASE / f"{n}.pickle")) for n in ("basis", "solution"))
    assert_is_the_mesh(basis.mesh)
    assert isinstance(basis, Basis) and repr(basis.elem) == "ElementVemC1(3)"
    assert basis.interpolator(solution.u)(POINTS) == pytest.approx(EXPECTED["solution"], abs=1e-13)
    for found in (solution, pickle.loads(pickle.dumps(solution))):
        assert np.array_equal(found.u, EXPECTED["solution_u"])
        assert found(POINTS) == pytest.approx(EXPECTED["solution"], abs=1e-13)
        assert found.converged and found.cordes.holds and found.iterations == len(found.history)
        assert found.control(POINTS).shape[-1] == 7 and hjb.estimate(found).shape == (9,)


@needs_numpy_2
@pytest.mark.parametrize("stored_again", [False, True])
def test_every_other_kind_of_object_migrates(stored_again):
    found = migrate(RELEASE / "assorted.pickle")
    found = pickle.loads(pickle.dumps(found)) if stored_again else found
    for name in ("game", "determinant", "published", "step"):
        assert found[name](POINTS) == pytest.approx(EXPECTED[name], abs=1e-13)
    for name in ("vector", "projected", "oriented", "interior", "stock"):
        values = found[name].interpolate(np.cos(np.arange(found[name].N)))
        assert np.asarray(values) == pytest.approx(EXPECTED[name], abs=1e-13)
    assert np.array_equal(found["oriented"].normals, EXPECTED["normals"])
    assert found["determinant"].control(POINTS) == pytest.approx(EXPECTED["control"])
    assert found["game"].control(POINTS)[1].tolist() == [3] * 7
    assert found["game"].label == found["game"].basis.label == "mine"
    assert np.array_equal(found["unknowns"].all("u_n"), found["game"].basis.get_dofs().all("u_n"))
    assert found["game"].basis is found["step"].basis
    assert found["ellipse"] == vem.Ellipse((2, 1)) and found["study"].errors.shape == (1, 3)
    assert not found["constraint"].nearest(found["step"].basis.zeros()).any()

    heat, step = hjb.HJBProblem(np.eye(2), -1, c=1, g=0.5, controls=["a", "b"]), found["step"]
    resumed, whole = (
        hjb.solve_parabolic(heat, step.basis, start, [0, 0.1, 0.2, 0.3]) for start in (step, 0.5)
    )
    assert resumed(POINTS) == pytest.approx(whole(POINTS), abs=1e-3)
    further = hjb.solve_adaptive(heat, found["adaptation"], max_unknowns=200)
    assert len(further.history) > len(found["adaptation"].history)


@pytest.mark.parametrize("content", [b"", b"no pickle", pickle.dumps(MeshPolygon())[:-9]])
def test_migrate_names_a_damaged_file(content):
    with pytest.raises(ValueError, match="not a pickle, or is cut off"):
        migrate(io.BytesIO(content))
