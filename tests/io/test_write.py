import os

import meshio
import numpy as np
import pytest
from scipy.io import loadmat
from support import mixed, regular_polygon, rotated

from skfem_vem import MeshPolygon

NAMES = ["plain", "a b", '<&">', "σ₁", "", " x\t\n", "a:b%20", "\0", "subdomain:plain", "#"]


@pytest.fixture
def mesh():
    return rotated(mixed()) + MeshPolygon.from_cells(3 + regular_polygon(70), [range(70)])


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "obj", "off", "mat", "VTU"])
def test_cells_and_coordinates_come_back_exactly(tmp_path, mesh, suffix):
    mesh.save(tmp_path / f"mesh.{suffix}")
    again = MeshPolygon.load(tmp_path / f"mesh.{suffix}")
    assert np.array_equal(again.p, mesh.p) and np.array_equal(again.t, mesh.t)


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
def test_names_and_data_come_back_exactly(tmp_path, mesh, suffix):
    rng = np.random.default_rng(0)
    mesh = mesh.with_subdomains({name: np.arange(i % 5) for i, name in enumerate(NAMES)})
    mesh = mesh.with_boundaries({name: mesh.facets_around([i % 6]) for i, name in enumerate(NAMES)})
    shapes = [(), (), (), (1,), (2,), (3,), (2, 2), (3, 3), (4, 2), ()]
    dtypes = [bool, "i8", "f4", float, float, "u1", float, float, float, float]
    point_data, cell_data = (
        {
            n: (3 * rng.random((count, *s))).astype(d)
            for n, s, d in zip(NAMES, shapes, dtypes, strict=True)
        }
        for count in (mesh.nvertices, mesh.nelements)
    )
    point_data["#"][:2] = np.nan, np.inf
    mesh.save(tmp_path / f"mesh.{suffix}", point_data, cell_data)
    out = ["point_data", "cell_data"]
    again = MeshPolygon.load(tmp_path / f"mesh.{suffix}", out)
    np.testing.assert_equal(out, [point_data, cell_data])
    assert [out[0][name].dtype for name in NAMES] == [np.dtype(d) for d in dtypes]
    np.testing.assert_equal(again.subdomains, mesh.subdomains)
    for name in NAMES:
        assert again.boundaries[name].tolist() == mesh.boundaries[name].tolist()
        assert again.boundaries[name].ori.tolist() == mesh.boundaries[name].ori.tolist()


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
def test_other_programs_see_three_dimensional_vectors(tmp_path, mesh, suffix):
    mesh.save(tmp_path / f"mesh.{suffix}", {"x": mesh.p}, {"area": [mesh.areas]})
    found = meshio.read(tmp_path / f"mesh.{suffix}")
    assert (found.point_data["x"] == found.points).all()
    assert np.concatenate(found.cell_data["area"]).ravel() == pytest.approx(mesh.areas)


def test_mat_files_are_one_based_and_hold_data(tmp_path, mesh):
    mesh.save(tmp_path / "mesh.mat", {"x": mesh.p}, {"area": mesh.areas})
    assert loadmat(tmp_path / "mesh.mat")["elem"][2, 0].tolist() == [list(mesh.cells[2] + 1)]
    out = ["point_data", "cell_data"]
    MeshPolygon.load(tmp_path / "mesh.mat", out)
    np.testing.assert_equal(out, [{"x": mesh.p.T}, {"area": mesh.areas}])


@pytest.mark.parametrize("suffix", ["obj", "off", "mat"])
def test_lost_names_are_announced(tmp_path, suffix):
    with pytest.warns(UserWarning, match="does not keep named boundaries"):
        mixed().save(tmp_path / f"mesh.{suffix}")


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("mesh.off", {"u": np.ones(4)}, "cannot hold"),
        ("mesh.mat", {"a b": np.ones(4)}, "not a MATLAB name"),
        ("mesh.vtu", {"u": np.ones(5)}, "has 4 points"),
        ("mesh.vtu", {"u": np.ones(4) * 1j}, "real and imaginary"),
        ("mesh.xdmf", {}, "Cannot write '.xdmf'"),
    ],
)
def test_a_refused_write_leaves_the_file_whole(tmp_path, name, data, message):
    (tmp_path / name).write_text("precious")
    with pytest.raises(ValueError, match=message):
        MeshPolygon().save(tmp_path / name, data)
    assert (tmp_path / name).read_text() == "precious"


def test_a_full_disk_leaves_the_file_whole(tmp_path, monkeypatch):
    def full(path, content):
        path.write_text("half")
        raise OSError("No space left on device")

    (tmp_path / "mesh.vtu").write_text("precious")
    monkeypatch.setattr("pathlib.Path.write_bytes", full)
    with pytest.raises(OSError, match="No space"):
        MeshPolygon().save(tmp_path / "mesh.vtu")
    assert os.listdir(tmp_path) == ["mesh.vtu"]
    assert (tmp_path / "mesh.vtu").read_text() == "precious"
