"""What VTK, Gmsh, Abaqus, Triangle, MATLAB and scikit-fem put into their files."""

import contextlib
import io
import re

import meshio
import numpy as np
import pytest
import skfem
from samples import FILES, POINTS, TEXTS
from scipy.io import savemat
from skfem.io import json

from skfem_vem import Basis, ElementVemC1, MeshError, MeshPolygon
from skfem_vem.hjb import LinearProblem, solve_hjb


@pytest.fixture
def load(tmp_path):
    """Return a function that loads a file, and gives the mesh and all of its data as lists."""

    def loaded(name, content=None):
        if content is not None or name in FILES:
            (tmp_path / name).write_bytes(FILES[name] if content is None else content.encode())
        out = ["point_data", "cell_data"]
        mesh = MeshPolygon.load(tmp_path / name, out)
        return mesh, {key: np.nan_to_num(v, nan=-1).tolist() for d in out for key, v in d.items()}

    return loaded


def middles(mesh, name):
    return sorted(mesh.p[:, mesh.facets[:, mesh.boundaries[name]]].mean(axis=1).T.round(9).tolist())


def inner_cells(mesh, name):
    facets = mesh.boundaries[name]
    return sorted(mesh.f2t[getattr(facets, "ori", 0), np.asarray(facets)].tolist())


def test_the_arrays_of_a_legacy_vtk_file(load):
    with pytest.warns(UserWarning, match="left out: data .*'words'"):
        data = load("arrays.vtk")[1]
    assert data == {
        "u": [0, 1, 2, 3, 4, 5, 6],
        "mat": [0, 1, 11],
        "v": [[1, 2], [3, 4], [5, 6]],
        "mode #1": [0, 1, 0],
        "DATA": [7, 8, 9],
    }
    with pytest.warns(UserWarning, match="left out: data"):
        assert load("binary.vtk")[1] == {"flag": [1, 0, 1], "mat": [1, 2, 3]}


def test_ghost_cells_are_left_out(load):
    ghosts = "CELL_DATA 3\nFIELD f 2\nvtkGhostType 1 3 unsigned_char\n0 1 16\nk 1 3 int\n4 5 6\n"
    mesh, data = load("a.vtk", TEXTS["grid.vtk"] + ghosts)
    assert mesh.areas.tolist() == [1, 1] and data == {"k": [4, 6]}


def test_values_that_another_program_has_replaced(load, tmp_path):
    MeshPolygon().save(
        tmp_path / "a.vtk", {"n": np.arange(4), "v": np.zeros((4, 2)), "w": np.zeros((4, 2))}
    )
    text = (tmp_path / "a.vtk").read_text().partition("POINT_DATA")[0]
    arrays = "n 1 4 double\n0 0.1 0.2 3\nv 3 4 double\n" + "1 2 3\n" * 4 + "w 1 4 int\n1 2 3 4\n"
    data = load("a.vtk", f"{text}POINT_DATA 4\nFIELD f 3\n{arrays}")[1]
    assert data == {"n": [0, 0.1, 0.2, 3], "v": [[1, 2, 3]] * 4, "w": [1, 2, 3, 4]}


def test_long_names_fit_vtks_buffer(load, tmp_path):
    data = {"漢" * 40: [1], "漢" * 41: [2], "METADATA": [3], "#": [4]}
    MeshPolygon().save(tmp_path / "a.vtk", cell_data=data)
    assert max(map(len, (tmp_path / "a.vtk").read_text().split())) < 256
    assert load("a.vtk")[1] == data


def test_our_own_pvtu(load, tmp_path):
    solution = solve_hjb(
        LinearProblem(np.eye(2), -1), Basis(MeshPolygon.init_squares(4), ElementVemC1(3))
    )
    for name in ("a.pvtu", "a.vtu"):
        solution.save(tmp_path / name)
    assert load("a.pvtu")[1] == load("b.vtu", (tmp_path / "a.vtu").read_text())[1]
    MeshPolygon.init_squares(2).translated([1, 0]).save(tmp_path / "c.vtu")
    index = (tmp_path / "a.pvtu").read_text().replace("<Piece", '<Piece Source="c.vtu"/><Piece')
    with pytest.warns(UserWarning, match="left out: data .*'u', 'gradient', 'hessian'"):
        assert len(load("two.pvtu", index)[0].boundary_facets()) == 18
    with pytest.raises(MeshError, match="'d.vtu' .* missing"):
        load("two.pvtu", index.replace("c.vtu", "d.vtu"))


def test_gmshs_views(load):
    assert load("views.msh")[1] == {"T": [-1, 5, -1, -1, -1, -1, 6], "k": [1, 2, 3]}
    mesh, data = load("binary.msh")
    assert data["T"][:3] == [-1, 5, -1] and middles(mesh, "1") == [[0.5, 0], [1.5, 0]]
    later = '$NodeData\n1\n"T"\n0\n3\n1\n1\n1\n10 8\n$EndNodeData\n'
    data = load("steps.msh", TEXTS["views.msh"] + later)[1]
    assert data["T"][0] == data["T:1"][0] == 8 and data["T:0"][1] == 5


@pytest.mark.parametrize(("sign", "inside"), [("", 0), ("-", 2)])
def test_the_sign_of_a_physical_curve(load, sign, inside):
    text = (
        TEXTS["new.msh"]
        .replace("0 0 1 1 0\n1 0", f"0 0 1 {sign}1 0\n1 0")
        .replace("2 2 5\n", "2 2 3\n")
    )
    assert inner_cells(load("a.msh", text)[0], "floor #1") == [0, inside]


def test_a_gmsh_file_without_a_physical_surface(load):
    text = re.sub(
        r"(?s)\$Elements.*", "$Elements\n1\n1 1 2 1 1 10 20\n$EndElements", TEXTS["old.msh"]
    )
    with pytest.raises(MeshError, match="Physical Surface"):
        load("a.msh", text)


def test_large_ids_in_a_mat_file(load, tmp_path):
    table = [[1, 2, 3, 4], [3, 6, 7, 0], [2, 5, 6, 3]]
    savemat(
        tmp_path / "a.mat", {"node": POINTS.T, "elem": table, "id": [1000001.0, 1000002, 1000001]}
    )
    assert {n: c.tolist() for n, c in load("a.mat")[0].subdomains.items()} == {
        "1000001": [0, 2],
        "1000002": [1],
    }


def test_abaqus_sets(load, tmp_path):
    (tmp_path / "more.txt").write_text(
        '*Elset, elset="All of it"\nLOW, roof\n*Nset, nset=west\n10, 40\n'
    )
    mesh = load("b.inp", TEXTS["a.inp"] + "*Include, input=more.txt\n")[0]
    assert {n: c.tolist() for n, c in mesh.subdomains.items()} == {
        "roof": [1],
        "low": [0, 2],
        "All of it": [0, 1, 2],
    }
    assert middles(mesh, "floor") == [[0.5, 0], [1.5, 0]] and middles(mesh, "west") == [[0, 0.5]]


def test_abaqus_parts_and_instances(load):
    part = f"*Part, name=House\n{TEXTS['a.inp']}*End Part\n"
    assembly = (
        "*Assembly\n*Instance, name=A, part=house\n*End Instance\n*Instance, name=B, part=House\n"
        "3., 0., 0.\n3., 0., 0., 3., 0., 1., 180.\n*End Instance\n*Elset, elset=one, instance=B\n"
        "1\n"
        "*Elset, elset=two\nA.roof, B.3, one\n*End Assembly\n"
    )
    mesh = load("b.inp", part + part.replace("House", "Unused") + assembly)[0]
    assert pytest.approx(np.array([[0.5, 0.5], [2.5, -0.5]])) == mesh.centroids[:, [0, 3]].T
    assert mesh.areas.sum() == pytest.approx(5) and len(mesh.boundaries["floor"]) == 3
    names = {"roof": [1, 4], "B.roof": [4], "A": [0, 1, 2], "one": [3], "two": [1, 3, 5]}
    assert {name: mesh.subdomains[name].tolist() for name in names} == names


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("*Elgen\n1, 3", "ELGEN is not supported"),
        ("*Element, type=C3D4\n9, 10, 20, 30, 40", "volume mesh"),
        ("*Element, type=CPS4\n9, 10, 20, 30", "too few nodes"),
        ('*Element, type=MASS\n"', "the elements"),
        ("*Elset, elset=x\nnone", "not defined"),
        ("*Elset, elset=x, generate\n1, 99999999999", "inflate"),
        ("*Include, input=b.inp", "includes itself"),
    ],
)
def test_abaqus_refusals(load, more, cause):
    with pytest.raises(MeshError, match=cause):
        load("b.inp", TEXTS["a.inp"] + more)


@pytest.mark.parametrize("first", [0, 1])
def test_triangles_pair_of_files(load, tmp_path, first):
    points = [(0, 0), (2, 0), (0, 2), (1, 1), (0, 1), (1, 0)]
    (tmp_path / "a.1.node").write_text(
        "6 2 0 0\n" + "".join(f"{i + first} {x} {y}\n" for i, (x, y) in enumerate(points))
    )
    mesh = load(
        "a.1.ele", f"1 6 1\n{first} {' '.join(str(i + first) for i in range(6))} 7\n# made\n"
    )[0]
    assert mesh.areas.tolist() == [2] and list(mesh.subdomains) == ["7"]
    assert load("a.1.node")[0].cells[0].tolist() == [0, 5, 1, 3, 2, 4]


def named(mesh):
    mesh = mesh.with_boundaries({"left": lambda x: x[0] == 0, "top": lambda x: x[1] == 1})
    mesh = mesh.with_subdomains({"L": lambda x: x[0] < 0.5})
    return mesh.with_boundaries(
        {"mid": mesh.facets_satisfying(lambda x: x[0] == 0.5, normal=[-1, 0])}
    )


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad, skfem.MeshTri2, skfem.MeshQuad2])
@pytest.mark.parametrize("suffix", ["vtu", "vtk", "msh", "json", "npz"])
def test_names_that_scikit_fem_has_saved(load, tmp_path, kind, suffix):
    mesh, path = named(kind().refined(2)), tmp_path / f"s.{suffix}"
    with contextlib.redirect_stderr(io.StringIO()):
        {"json": json.to_file, "npz": kind.save_npz}.get(suffix, kind.save)(mesh, path)
    ours, data = load(path.name)
    assert ours.subdomains["L"].tolist() == mesh.subdomains["L"].tolist() and not data
    for name in ("left", "top", "mid"):
        assert np.mean(middles(ours, name), axis=0) == pytest.approx(
            np.mean(middles(mesh, name), axis=0)
        )
        assert len(ours.boundaries[name]) == 4 * ours.nnodes // mesh.refdom.nfacets
    if suffix not in ("json", "npz"):
        assert set(inner_cells(ours, "mid")) == set(inner_cells(mesh, "mid"))


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad])
@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
def test_names_that_scikit_fem_loads(load, tmp_path, kind, suffix):
    mesh, path = named(kind().refined(2)), tmp_path / f"s.{suffix}"
    MeshPolygon.from_mesh(mesh).save(path)
    assert not load(path.name)[1]
    passed_on = meshio.read(path)
    meshio.write(
        tmp_path / "bare.vtu",
        meshio.Mesh(passed_on.points, passed_on.cells, cell_data=passed_on.cell_data),
    )
    for other in (skfem.Mesh.load(path), load("bare.vtu")[0]):
        assert other.subdomains["L"].tolist() == mesh.subdomains["L"].tolist()
        assert all(middles(other, name) == middles(mesh, name) for name in ("left", "top", "mid"))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "a.dat",
            'VARIABLES = "X", "Y"\n'
            + "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n" * 2,
        ),
        ("a.mdpa", "Begin Nodes\n2 0 0 0\n1 1 0 0\n3 0 1 0\nEnd Nodes\n"),
        ("a.bdf", "GRID,1,5,0.,0.,0.\nENDDATA\n"),
    ],
)
def test_what_meshio_would_misread(load, name, text):
    with pytest.raises(MeshError, match="meshio would"):
        load(name, text)


def test_a_part_and_the_assembly_with_a_set_of_one_name(load):
    assembly = (
        "*Assembly\n*Instance, name=A, part=P\n*End Instance\n*Nset, nset=low, instance=A\n10, 40\n"
        "*Elset, elset=low, instance=A\n1\n*End Assembly\n"
    )
    mesh = load("b.inp", f"*Part, name=P\n{TEXTS['a.inp']}*End Part\n{assembly}")[0]
    assert mesh.subdomains["low"].tolist() == [0] and mesh.subdomains["A.low"].tolist() == [0, 2]
    assert middles(mesh, "low") == [[0, 0.5]]


def test_a_mat_table_that_counts_from_zero(load, tmp_path):
    savemat(tmp_path / "a.mat", {"node": POINTS.T[:6], "elem": [[1, 2, 3, 0], [1, 4, 5, 2]]})
    assert load("a.mat")[0].areas.tolist() == [1, 1]
