"""One mesh in every format: two squares and a triangle of total area 2.5, or its triangles."""

import io
import json
import struct

import numpy as np
from scipy.io import savemat

POINTS = np.array([[0, 1, 1, 0, 2, 2, 1.5], [0, 0, 1, 1, 0, 1, 2]])
CELLS = [[0, 1, 2, 3], [2, 5, 6], [1, 4, 5, 2]]

_XY = "".join(f"{x:.3e} {y:.3e}\n" for x, y in POINTS.T)
_XYZ = _XY.replace("\n", " 0.0\n")
_COUNTED = "4 0 1 2 3\n3 2 5 6\n4 1 4 5 2\n"
_TAGGED = "".join(f"{10 * (i + 1)} {line}\n" for i, line in enumerate(_XYZ.splitlines()))
_GMSH_NAMES = '$PhysicalNames\n2\n1 1 "floor #1"\n2 1 "roof"\n$EndPhysicalNames\n'

TEXTS = {
    "a.off": f"OFF\n7 3 0\n{_XYZ}{_COUNTED}",
    "coloured.off": "COFF 7 3 0\n" + (_XYZ + _COUNTED).replace("\n", " 255 0 0 255\n"),
    "a.obj": "".join(f"v {line}\n" for line in _XYZ.splitlines())
    + "vn 0 0 1\nf 1//1 2//1 3//1 4//1\nf -5 -2 -1\nf 2 5 \\\n6 3\n",
    "a.typ2": f" Vertices\n 7\n{_XY} cells\n 3\n4 1 2 3 4\n3 3 6 7\n4 2 5 6 3\ncenters\n0.5 0.5\n1.5 1.3\n1.5 0.5\n",
    "a.ply": "ply\nformat ascii 1.0\nelement vertex 7\nproperty float x\nproperty float y\nproperty float z\n"
    f"element face 3\nproperty list uchar int vertex_indices\nend_header\n{_XYZ}{_COUNTED}",
    "polydata.vtk": "# vtk DataFile Version 3.0\ntitle\nASCII\nDATASET POLYDATA\n"
    f"POINTS 7 float\n{_XYZ}LINES 1 3\n2 0 1\nPOLYGONS 3 14\n{_COUNTED}"
    "CELL_DATA 4\nSCALARS tag int\nLOOKUP_TABLE default\n9 1 2 3\n",
    "grid.vtk": "# vtk DataFile Version 4.2\n\nASCII\nDATASET UNSTRUCTURED_GRID\n"
    f"POINTS 7 double\n{_XYZ}CELLS 3 14\n{_COUNTED}CELL_TYPES 3\n9\n5\n7\n",
    "a.vtu": '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid">\n<UnstructuredGrid>\n'
    '<Piece NumberOfPoints="7" NumberOfCells="3">\n<Points>\n'
    f'<DataArray type="Float32" NumberOfComponents="3" format="ascii">\n{_XYZ}</DataArray>\n</Points>\n<Cells>\n'
    '<DataArray type="Int32" Name="connectivity" format="ascii">\n0 1 2 3 2 5 6 1 4 5 2\n</DataArray>\n'
    '<DataArray type="Float64" Name="offsets" format="ascii">\n4.0 7.0 11.0\n</DataArray>\n'
    '<DataArray type="UInt8" Name="types" format="ascii">\n7 5 9\n</DataArray>\n'
    "</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n",
    "old.msh": f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{_GMSH_NAMES}$Nodes\n7\n{_TAGGED}$EndNodes\n"
    "$Elements\n5\n1 1 2 1 1 10 20\n2 1 2 1 1 20 50\n3 3 2 0 1 10 20 30 40\n4 2 2 1 2 30 60 70\n"
    "5 3 2 0 3 20 50 60 30\n$EndElements\n",
    "new.msh": f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n{_GMSH_NAMES}$Entities\n0 1 2 0\n"
    "1 0 0 0 2 0 0 1 1 0\n1 0 0 0 2 1 0 0 0\n2 1 1 0 2 2 0 1 1 0\n$EndEntities\n"
    f"$Nodes\n1 7 1 7\n2 1 0 7\n1\n2\n3\n4\n5\n6\n7\n{_XYZ}$EndNodes\n$Elements\n4 5 1 5\n"
    "1 1 1 2\n1 1 2\n2 2 5\n2 1 3 1\n3 1 2 3 4\n2 2 2 1\n4 3 6 7\n2 1 3 1\n5 2 5 6 3\n$EndElements\n",
}


TEXTS["a.inp"] = (
    "*Heading\n** a comment\n*Node\n"
    + "".join(f"{10 * i + 10}, {x}, {y}\n" for i, (x, y) in enumerate(POINTS.T))
    + "*Element, type=CPE4H\n1, 10, 20, 30, 40\n*Element, type=CPS3,\n elset=roof\n2, 30, 60, 70\n"
    "*ELEMENT, TYPE=S4R5\n3, 20, 50,\n60, 30\n*Nset, nset=floor\n10,\n"
    "*Elset, elset=low, generate\n1, 3, 2\n*Surface, name=floor\nlow, S1\n"
)
TEXTS["a.json"] = json.dumps(
    {"p": POINTS.T.tolist(), "t": [[*c, c[0]][:4] for c in CELLS], "boundaries": {"floor": [0]}}
)
TEXTS["views.msh"] = TEXTS["old.msh"].replace("$Nodes", "$ParametricNodes").replace(
    "$EndNodes", "$EndParametricNodes"
).replace(" 0.0\n", " 0.0 1 1 0.5\n") + (
    '$Comments\n$Nodes\n$EndComments\n$NodeData\n1\n"T"\n1\n0.0\n3\n0\n1\n2\n20 5\n70 6\n$EndNodeData\n'
    '$ElementData\n1\n"k"\n0\n3\n0\n1\n4\n5 3\n1 9\n4 2\n3 1\n$EndElementData\n'
)
TEXTS["arrays.vtk"] = TEXTS["grid.vtk"] + (
    "CELL_DATA 3\nCOLOR_SCALARS mat 1\n0 0.00392157 0.0431373\nFIELD f 5\nv 2 3 double\n1 2 3 4 5 6\n"
    "METADATA\nCOMPONENT_NAMES\n\nsecond\nINFORMATION 1\nNAME R LOCATION vtkDataArray\nDATA 2 0 1\n\n"
    "words 1 3 string\na\n\n#b\nNULL_ARRAY\nmode%20#1 1 3 bit\n0 1 0\nMETADATA\nCOMPONENT_NAMES\nx\n\n"
    "DATA 1 3 int\n7 8 9\nPOINT_DATA 7\nSCALARS u float\n0 1 2 3 4 5 6\n"
)


def _npz():
    buffer = io.BytesIO()
    np.savez_compressed(
        buffer, doflocs=POINTS, t=np.transpose([[*c, c[0]][:4] for c in CELLS]), s_roof=[1]
    )
    return buffer.getvalue()


def _binary_msh():
    """As Gmsh writes it, with a header for every element."""
    nodes = b"".join(struct.pack("<iddd", i + 1, x, y, 0) for i, (x, y) in enumerate(POINTS.T))
    rows = [[len(c) - 1, 1, 2, i + 1, 7 * (i == 1), 1, *np.add(c, 1)] for i, c in enumerate(CELLS)]
    rows = [[1, 1, 2, 4, 1, 1, 1, 2], [1, 1, 2, 5, 1, 1, 2, 5], *rows]
    return (
        b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n$Nodes\n7\n"
        + nodes
        + b"\n$EndNodes\n$Elements\n5\n"
        + np.concatenate(rows).astype("<i4").tobytes()
        + b'\n$EndElements\n$NodeData\n1\n"T"\n0\n3\n0\n1\n1\n'
        + struct.pack("<id", 2, 5)
        + b"\n$EndNodeData\n"
    )


def _mat(content, **options):
    buffer = io.BytesIO()
    savemat(buffer, content, **options)
    return buffer.getvalue()


def _cell_array(shape, dtypes):
    cells = np.empty((3, 1), dtype=object)
    for i, dtype in enumerate(dtypes):
        cells[i, 0] = (np.array(CELLS[i]) + 1).astype(dtype).reshape(shape)
    return cells


def _raw_vtu():
    arrays = [
        np.c_[POINTS.T, np.zeros(7)],
        np.concatenate(CELLS),
        np.array([4.0, 7, 11]),
        np.full(3, 7.0),
    ]
    chunks = [np.uint64(a.nbytes).tobytes() + a.tobytes() for a in arrays]
    offsets = np.cumsum([0, *map(len, chunks)])
    tags = [
        f'<DataArray Name="{name}" NumberOfComponents="{n}" type="{kind}64" format="appended" offset="{offset}"/>'
        for name, n, kind, offset in zip(
            ["points", "connectivity", "offsets", "types"],
            [3, 1, 1, 1],
            ["Float", "Int", "Float", "Float"],
            offsets,
            strict=False,
        )
    ]
    head = (
        '<VTKFile type="UnstructuredGrid" header_type="UInt64"><UnstructuredGrid>'
        f'<Piece NumberOfPoints="7" NumberOfCells="3"><Points>{tags[0]}</Points>'
        f'<Cells>{"".join(tags[1:])}</Cells></Piece></UnstructuredGrid><AppendedData encoding="raw">\n_'
    )
    return head.encode() + b"".join(chunks) + b"\n</AppendedData></VTKFile>"


_FLAT = np.array(_COUNTED.split(), dtype=int)
BINARIES = {
    "node.mat": _mat({"node": POINTS.T, "elem": _cell_array((1, -1), ["u1"] * 3)}),
    "padded.mat": _mat({"node": POINTS.T, "elem": [[1, 2, 3, 4], [3, 6, 7, 0], [2, 5, 6, 3]]}),
    "columns.mat": _mat(
        {
            "vertices": POINTS.T,
            "elements": _cell_array((-1, 1), ["u1", "u2", "f8"]),
            "note": "text",
        },
        do_compression=True,
    ),
    "struct.mat": _mat(
        {"region": {"ne": 3, "coord": POINTS.T, "connectivity": _cell_array((1, -1), ["f8"] * 3)}}
    ),
    "raw.vtu": _raw_vtu(),
    "a.npz": _npz(),
    "binary.msh": _binary_msh(),
    "wide.mat": _mat({"node": POINTS, "elem": [[1, 3, 2], [2, 6, 5], [3, 7, 6], [4, 0, 3]]}),
    "binary.ply": TEXTS["a.ply"]
    .split("end_header")[0]
    .replace("ascii", "binary_big_endian")
    .replace("uchar", "int")
    .encode()
    + b"end_header\n"
    + np.c_[POINTS.T, np.zeros(7)].astype(">f4").tobytes()
    + _FLAT.astype(">i4").tobytes(),
    "binary.vtk": b"# vtk DataFile Version 2.0\nt\nBINARY\nDATASET POLYDATA\nPOINTS 7 double\n"
    + np.c_[POINTS.T, np.zeros(7)].astype(">f8").tobytes()
    + b"\nPOLYGONS 3 14\n"
    + _FLAT.astype(">i4").tobytes()
    + b"\nCELL_DATA 3\nFIELD f 3\ns 1 3 string\n\xc1a\xc0\x80\x41"
    + b"x" * 65
    + b"\nflag 1 3 bit\n\xa0\nmat 1 3 char\n\1\2\3\n",
}
FILES = {name: text.encode() for name, text in TEXTS.items()} | BINARIES
