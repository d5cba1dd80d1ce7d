"""Meshes whose coordinates were rounded: the true boundary, or a refusal."""

import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import voronoi

from skfem_vem import MeshError, MeshPolygon

UTM = np.array([[512345.678], [6123456.789]])
ROUNDINGS = {
    "cm": lambda p: p.round(2),
    "dm": lambda p: p.round(1),
    "m": lambda p: p.round(),
    "single": lambda p: p.astype(np.float32).astype(float),
    "single, printed": lambda p: np.char.mod("%.9g", p.astype(np.float32)).astype(float),
    "single, shortest": lambda p: p.astype(np.float32).astype(str).astype(float),
    "eight digits": lambda p: np.char.mod("%.7e", p).astype(float),
    "cm, then to feet": lambda p: p.round(2) / 0.3048,
}


def boxes(*rows):
    """Return rectangles that each have their own points, and no neighbour's hanging nodes."""
    outlines = [[[x, y], [x + w, y], [x + w, y + h], [x, y + h]] for x, y, w, h in rows]
    return np.concatenate(outlines).T / 6, np.arange(4 * len(rows)).reshape(-1, 4)


def split(is_fine, n):
    coarse = [(i, j) for i in range(6) for j in range(6)]
    fine = [
        (i + a / n, j + b / n, 1 / n, 1 / n)
        for i, j in coarse
        if is_fine(i, j)
        for a in range(n)
        for b in range(n)
    ]
    return boxes(*fine, *((i, j, 1, 1) for i, j in coarse if not is_fine(i, j)))


@cache
def unit_mesh(kind):
    """Return the points, the cells and the length of the boundary."""
    if kind == "quadtree":
        return *split(lambda i, j: 2 <= i < 4 and 2 <= j < 4, 2), 4
    if kind == "thirds":
        return *split(lambda i, j: i < 3, 3), 4
    if kind == "bricks":
        odd = [(0, 1), (1, 2), (3, 2), (5, 1)]
        return *boxes(
            *(
                (x, y, w, 1)
                for y in range(6)
                for x, w in (odd if y % 2 else [(0, 2), (2, 2), (4, 2)])
            )
        ), 4
    if kind == "channel":  # a gap that is meant, and a hole
        cells = [(i, j, 0.8 if i == 2 and j > 2 else 1, 1) for i in range(6) for j in range(6)]
        return *boxes(*cells[:7], *cells[8:]), 4 + 1 + 4 / 6
    mesh = voronoi(30) if kind == "voronoi" else MeshPolygon.init_nonconvex(4).refined([5])
    return mesh.p, mesh.cells, 4


def placed(p, angle, size):
    cos, sin = np.cos(angle), np.sin(angle)
    return size * np.array([[cos, -sin], [sin, cos]]) @ p + UTM


def perimeter(mesh):
    return np.hypot(*np.diff(mesh.p[:, mesh.facets[:, mesh.boundary_facets()]], axis=1)).sum()


KINDS = ["quadtree", "thirds", "bricks", "channel", "voronoi", "nonconvex"]


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.sampled_from(KINDS),
    st.sampled_from(list(ROUNDINGS)),
    st.integers(0, 359),
    st.sampled_from([150, 400, 3000, 1e5]),
)
def test_the_true_boundary_or_a_refusal_whose_advice_works(kind, rounding, degrees, size):
    p, cells, length = unit_mesh(kind)
    p = ROUNDINGS[rounding](placed(p, np.radians(degrees), size))
    try:
        mesh = MeshPolygon.from_cells(p, cells)
    except MeshError as error:
        if not (advice := re.search(r"tolerance=(\S+)", str(error))):
            return
        mesh = MeshPolygon.from_cells(p, cells, tolerance=float(advice[1]))
    assert perimeter(mesh) / np.sqrt(mesh.areas.sum()) == pytest.approx(length, rel=0.04)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("rounding", "size"),
    [("cm", 150), ("single", 600), ("single, printed", 600), ("eight digits", 300)],
)
def test_evident_rounding_is_mended(kind, rounding, size):
    p, cells, _ = unit_mesh(kind)
    exact = len(MeshPolygon.from_cells(p, cells).boundary_facets())
    for angle in np.radians(np.arange(0, 90, 7)):
        mesh = MeshPolygon.from_cells(ROUNDINGS[rounding](placed(p, angle, size)), cells)
        assert len(mesh.boundary_facets()) == exact


def test_copies_of_a_point_that_were_rounded_apart():
    p, cells, _ = unit_mesh("quadtree")
    noisy = placed(p, 0.4, 150) + np.random.default_rng(0).uniform(-1e-3, 1e-3, p.shape)
    assert len(MeshPolygon.from_cells(noisy.round(2), cells).boundary_facets()) == 24


@pytest.mark.parametrize("gap", [0.01, 0.001, 1])
def test_a_gap_that_was_typed_stays(gap):
    side = 1 if gap < 1 else 100
    x = [0, side, side, 0, side + gap, 2 * side, 2 * side, side + gap]
    mesh = MeshPolygon.from_cells(
        [x, side * np.array([0, 0, 1, 1] * 2)], np.arange(8).reshape(2, 4)
    )
    assert len(mesh.boundary_facets()) == 8


@pytest.mark.parametrize("turn", [[[1, -1], [1, 1]], [[0.6, -0.8], [0.8, 0.6]]])
@pytest.mark.parametrize("width", [0.1, 1])
def test_a_slanted_slot_that_was_typed_stays(turn, width):
    p, cells = boxes((0, 0, 10, 5), (0, 5, 2, width), (0, 5 + width, 10, 5 - width))
    mesh = MeshPolygon.from_cells((turn @ p * 6).round(9), cells)
    assert mesh.areas.sum() / np.linalg.det(turn) == pytest.approx(100 - 8 * width)
