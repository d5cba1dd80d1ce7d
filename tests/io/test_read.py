import contextlib
import io
import re
import tracemalloc

import meshio
import numpy as np
import pytest
from samples import CELLS, FILES, POINTS, TEXTS

from skfem_vem import MeshError, MeshPolygon


def loaded(folder, name, content, out=None):
    (folder / name).write_bytes(content)
    return MeshPolygon.load(folder / name, out)


def assert_is_the_sample(mesh):
    assert (mesh.p == POINTS).all()
    assert [cell.tolist() for cell in mesh.cells] == CELLS


@pytest.mark.parametrize("name", FILES)
def test_every_format(tmp_path, name):
    assert_is_the_sample(loaded(tmp_path, name.upper(), FILES[name]))


SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "bare UTF-16": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines": lambda text: (
        "\n" + text.replace("\n", " \n\n").replace("\\ \n\n", "\\\n")
    ).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "comments": lambda text: re.sub(r"(?m)^(.*e\+00.*)$", r"# größe 7\n\1 # 3", text).encode(
        "cp1252"
    ),
    "Fortran": lambda text: text.replace("e+00", "D+000").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_text_as_people_save_it(tmp_path, spelling):
    for name, text in TEXTS.items():
        assert_is_the_sample(loaded(tmp_path, name, SPELLINGS[spelling](text)))


@pytest.mark.parametrize("name", ["old.msh", "new.msh"])
def test_gmsh_names(tmp_path, name):
    mesh = loaded(tmp_path, name, FILES[name])
    assert mesh.subdomains["roof"].tolist() == [1]
    assert mesh.facets[:, mesh.boundaries["floor #1"]].T.tolist() == [[0, 1], [1, 4]]


def test_cell_data_skips_the_lines_of_a_file(tmp_path):
    out = ["cell_data"]
    loaded(tmp_path, "polydata.vtk", FILES["polydata.vtk"], out)
    assert out[0]["tag"].tolist() == [1, 2, 3]


MESHIO_FORMATS = [
    ("vtu", "vtu", {}),
    ("vtu", "vtu", {"compression": "lzma"}),
    ("vtu", "vtu", {"compression": None}),
    ("vtk", "vtk", {}),
    ("vtk", "vtk42", {}),
    ("ply", "ply", {}),
    ("msh", "gmsh22", {"binary": True}),
    ("msh", "gmsh", {"binary": True}),
    ("msh", "ansys", {}),
    ("inp", "abaqus", {}),
    ("avs", "avsucd", {}),
    ("mesh", "medit", {}),
    ("mdpa", "mdpa", {}),
    ("bdf", "nastran", {}),
    ("vol", "netgen", {}),
    ("post", "permas", {}),
    ("stl", "stl", {}),
    ("dat", "tecplot", {}),
    ("xml", "dolfin-xml", {}),
]


def written_by_meshio(folder, suffix, form, options):
    mesh, path = MeshPolygon.init_triangles(2), folder / f"mesh.{suffix}"
    points = mesh.p.T if form == "dolfin-xml" else np.c_[mesh.p.T, np.zeros(9)]
    with contextlib.redirect_stderr(io.StringIO()):
        meshio.write(path, meshio.Mesh(points, [("triangle", mesh.t.T)]), form, **options)
    return path


@pytest.mark.parametrize("form", MESHIO_FORMATS, ids=str)
def test_what_meshio_writes_whole_and_cut_off(tmp_path, capfd, form):
    path = written_by_meshio(tmp_path, *form)
    assert MeshPolygon.load(path).areas == pytest.approx([1 / 8] * 8)
    content = path.read_bytes()
    for length in range(0, len(content), len(content) // 25):
        with contextlib.suppress(MeshError):
            assert loaded(tmp_path, path.name, content[:length]).is_valid()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.off", "3 2 5 6", "3 2 5 7", "Cell 1 .* out of range"),
        ("a.off", "3 2 5 6", "2 2 5", "Cell 1 has fewer than three"),
        ("a.off", "4 1 4 5 2\n", "4 1 4", "Cell 2 announces 4 vertices"),
        ("a.off", "7 3 0", "7 2 0", "more lines"),
        ("a.off", "1.500e+00", "nan", "Cell 1 .* NaN"),
        ("a.off", "1.500e+00", "1,5", "found '1,5'"),
        ("a.obj", "f -5", "f 0", "Cell 1 .* out of range"),
        ("a.obj", "2.000e+00 0.0\n", "2.000e+00 0.1\n", "not flat"),
        ("a.typ2", "4 1 2 3 4", "4 1 2 4 3", "Cell 0 intersects itself"),
        ("grid.vtk", "9\n5\n7", "9\n5\n10", "volume mesh: cell 2"),
        ("a.vtu", "7 5 9", "7 5 10", "volume mesh: cell 2"),
        ("a.vtu", "</VTKFile>", "", "cut off"),
        ("old.msh", "5 3 2 0", "5 4 2 0", "volume mesh"),
        ("new.msh", "5 2 5 6 3", "5 2 5 6 8", "node 8, an index out of range"),
    ],
)
def test_refusals_name_the_file_the_cell_and_the_cause(tmp_path, name, old, new, message):
    assert old in TEXTS[name]
    with pytest.raises(MeshError, match=f"{name}: .*{message}"):
        loaded(tmp_path, name, TEXTS[name].replace(old, new).encode())


@pytest.mark.parametrize("name", [*FILES, "a.txt", "a.inp", "a.stl"])
def test_files_that_are_no_meshes(tmp_path, name):
    for content in (b"", b" \n", b"Dear reader,\nthis is a letter.\n", bytes(range(256))):
        with pytest.raises(MeshError, match=name):
            loaded(tmp_path, name, content)


@pytest.mark.parametrize(
    ("name", "old"),
    [
        ("a.off", "OFF\n7"),
        ("a.typ2", "cells\n 3"),
        ("a.ply", "vertex 7"),
        ("binary.ply", "face 3"),
        ("grid.vtk", "POINTS 7"),
        ("binary.vtk", "POLYGONS 3"),
        ("a.vtu", 'Points="7'),
        ("old.msh", "$Nodes\n7"),
        ("new.msh", "2 1 0 7"),
        ("new.msh", "$Nodes\n1 7"),
    ],
)
def test_a_boastful_header_allocates_nothing(tmp_path, name, old):
    content = FILES[name].replace(old.encode(), old.encode() + b"000000000")
    tracemalloc.start()
    with pytest.raises(MeshError, match="announce|cut off"):
        loaded(tmp_path, name, content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
