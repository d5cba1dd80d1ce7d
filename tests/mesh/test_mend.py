import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import Polygon
from support import regular_polygon, voronoi

from skfem_vem import Basis, ElementVemC1, MeshError, MeshPolygon, dirichlet

SQUARES = np.array([[0, 1, 1, 0, 2, 2], [0, 0, 1, 1, 0, 1.0]])
TWO = [[0, 1, 2, 3], [1, 4, 5, 2]]
PLACES = [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e5)]


def perimeter(mesh):
    ends = mesh.p[:, mesh.facets[:, mesh.boundary_facets()]]
    return np.hypot(*(ends[:, 1] - ends[:, 0])).sum()


def test_a_sound_mesh_is_left_alone_and_not_shared():
    p = SQUARES.copy()
    mesh = MeshPolygon.from_cells(p, TWO)
    assert not mesh.repairs
    assert [cell.tolist() for cell in mesh.cells] == TWO
    mesh.p[:] = 0
    assert (p == SQUARES).all()


@pytest.mark.parametrize(("scale", "shift"), PLACES)
def test_all_harmless_faults_at_once(scale, shift):
    x = [9, 0, 1, 1, 0, 1, 2, 2, 1, 2, 1, 2 - 1e-9]
    y = [np.nan, 0, 0, 1, 1, 0, 0, 0.5, 0.5, 1, 1 + 1e-10, 1]
    p = np.array([x, y, [3] * 12]) * scale + shift
    mesh = MeshPolygon.from_cells(p, [[1, 4, 3, 2], [5, 6, 7, 8, 5], [8, 7, 9, 11, 10]])
    repairs = mesh.repairs
    assert [len(cell) for cell in mesh.cells] == [5, 4, 4]
    assert perimeter(mesh) == pytest.approx(6 * scale)
    assert repairs.unused_points.tolist() == [0]
    assert repairs.reversed_cells.tolist() == [0]
    assert repairs.repeated_vertices.tolist() == [1]
    assert repairs.collapsed_edges.tolist() == [[9], [11]]
    assert repairs.hanging_nodes.tolist() == [[0], [repairs.point_map[8]]]
    assert len(repairs.merged_points) == 3
    assert repairs.dropped_z == 3 * scale + shift
    assert mesh.p[:, repairs.point_map[1:]] == pytest.approx(p[:2, 1:], abs=2e-9 * scale)
    assert "clockwise cells reversed: 1" in repr(repairs)


@given(st.integers(0, 999))
def test_a_soup_of_cells_becomes_the_mesh_again(seed):
    rng, mesh = np.random.default_rng(seed), voronoi(20)
    outlines = [mesh.p[:, cell[:: rng.choice([1, -1])]] for cell in mesh.cells]
    p = np.hstack(outlines)
    cells = np.split(np.arange(p.shape[1]), np.cumsum([o.shape[1] for o in outlines])[:-1])
    again = MeshPolygon.from_cells(p + rng.normal(0, 1e-11, p.shape), cells)
    assert (again.nvertices, again.nfacets) == (mesh.nvertices, mesh.nfacets)
    assert again.areas == pytest.approx(mesh.areas)


@pytest.mark.parametrize("off", [0, 1e-6, -1e-6])
def test_hanging_nodes_printed_with_few_digits(off):
    p = np.hstack([SQUARES, [[1 + off, 2, 1, 2], [1 / 3, 1 / 3, 2 / 3, 2 / 3]]])
    mesh = MeshPolygon.from_cells(p, [[0, 1, 2, 3], [1, 4, 7, 6], [6, 7, 9, 8], [8, 9, 5, 2]])
    assert mesh.cells[0].tolist() == [0, 1, 6, 8, 2, 3]
    assert perimeter(mesh) == pytest.approx(6)


def test_a_graded_mesh_keeps_its_tiny_cells():
    mesh = MeshPolygon.init_squares(1)
    for _ in range(35):
        mesh = mesh.refined(mesh.element_finder()(0.0, 0.0))
    again = MeshPolygon.from_cells(mesh.p, mesh.cells)
    assert not again.repairs
    assert again.diameters.min() < 1e-10


def test_a_slit_survives_on_request_and_in_a_vtu_file(tmp_path):
    square = MeshPolygon.init_squares(2)
    p, cells = np.hstack([square.p, square.p[:, [5]]]), square.cells
    cells[3][cells[3] == 5] = 9
    assert perimeter(MeshPolygon.from_cells(p, cells)) == 4
    slit = MeshPolygon.from_cells(p, cells, keep_slits=True)
    slit.save(tmp_path / "slit.vtu")
    with pytest.warns(UserWarning, match="keep_slits"):
        slit.save(tmp_path / "slit.off")
    assert perimeter(slit) == perimeter(slit.refined(2)) == 5
    assert perimeter(MeshPolygon.load(tmp_path / "slit.vtu")) == 5
    assert perimeter(MeshPolygon.load(tmp_path / "slit.off", keep_slits=True)) == 5


def test_a_crack_too_wide_to_close_is_not_left_open_in_silence():
    p = np.hstack([SQUARES, [[1.00002, 1.00002], [0, 1]]])
    cells = [[0, 1, 2, 3], [6, 4, 5, 7]]
    with pytest.raises(MeshError, match="Cells . and . are only 2.0e-05 apart"):
        MeshPolygon.from_cells(p, cells)
    assert MeshPolygon.from_cells(p, cells, tolerance=1e-4).nvertices == 6


def test_points_slightly_off_a_side_are_no_corners():
    mesh = voronoi(100)
    noisy = mesh.morphed(
        lambda p: p[0] + 1e-9 * np.sin(99 * p[1]), lambda p: p[1] + 1e-9 * np.sin(99 * p[0])
    )
    free = [dirichlet(Basis(m, ElementVemC1())).free.shape[1] for m in (mesh, noisy)]
    assert free[0] == free[1] == 3 * mesh.nvertices - 2 * len(mesh.boundary_nodes()) - 4


@pytest.mark.parametrize(
    ("p", "cells", "message"),
    [
        (SQUARES, [], "no cells"),
        (SQUARES.T, TWO, "transpose"),
        (SQUARES, [1, 2, 3], "lists of vertex indices"),
        (SQUARES, [[0, 1, 2.5]], "Cell 0 lists 2.5"),
        (SQUARES, [[0, 1, 2], [1, 4]], "Cell 1 has fewer than three"),
        (SQUARES, [[0, 1, 2], [1, 4, 6]], "Cell 1 .* index 6, out of range"),
        (SQUARES, [[0, 1, -1]], "index -1, out of range"),
        (SQUARES, [[0, 1, 2], [0, 1, 4]], "Cell 1 has zero area"),
        (SQUARES, [[1, 1, 1]], "Cell 0 has zero area"),
        (SQUARES, [[0, 1, 3, 2]], "Cell 0 intersects itself"),
        (SQUARES, [[0, 1, 2, 5, 2, 3]], "Cell 0 intersects itself"),
        (regular_polygon(5), [[0, 2, 4, 1, 3]], "Cell 0 intersects itself"),
        (SQUARES + [0, 0, 0, 0, np.nan, 0], TWO, "Cell 1 .* NaN"),
        (np.vstack([SQUARES, SQUARES[0]]), TWO, "not flat"),
        (SQUARES, [[0, 1, 2, 3], [3, 2, 1, 0]], "Cells 0 and 1 overlap"),
        (SQUARES, [[0, 1, 2], [0, 4, 3]], "Cells 0 and 1 overlap"),
        (
            np.hstack([SQUARES, SQUARES / 9 + 0.4]),
            [[0, 1, 2, 3], [6, 7, 8]],
            "Cells 0 and 1 overlap",
        ),
        (
            np.hstack([SQUARES, SQUARES + [[0.9], [0]]]),
            [[0, 1, 2, 3], [6, 7, 8, 9]],
            "0 and 1 overlap",
        ),
        (regular_polygon(1001), [range(1001)], "1001 vertices; the limit is 1000"),
    ],
)
def test_refusals_name_the_cell_and_the_cause(p, cells, message):
    with pytest.raises(MeshError, match=message):
        MeshPolygon.from_cells(p, cells)


LATTICE_CELLS = st.lists(st.integers(0, 15), min_size=3, max_size=5, unique=True)


@given(st.lists(LATTICE_CELLS, min_size=1, max_size=2))
def test_validity_agrees_with_shapely(cells):
    p = np.indices((4, 4)).reshape(2, -1) * 1.0
    shapes = [Polygon(p[:, cell].T) for cell in cells]
    valid = all(shape.is_valid for shape in shapes)
    if valid and (len(cells) == 1 or shapes[0].intersection(shapes[1]).area < 1e-12):
        assert MeshPolygon.from_cells(p, cells).areas == pytest.approx([s.area for s in shapes])
    else:
        with pytest.raises(MeshError):
            MeshPolygon.from_cells(p, cells)
