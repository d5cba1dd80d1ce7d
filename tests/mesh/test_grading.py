import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from support import l_shape, regular_polygon, voronoi

from skfem_vem import Ellipse, MeshError, MeshPolygon


def test_a_tensor_mesh_is_numbered_as_scikit_fems():
    ticks = [0, 2, 0.5], [1, 1.001, 3, 4]
    ours, stock = MeshPolygon.init_tensor(*ticks), skfem.MeshQuad.init_tensor(*ticks)
    assert np.array_equal(ours.p, stock.p) and ours.is_valid()
    assert np.array_equal(np.sort(ours.t, axis=0), np.sort(stock.t, axis=0))


@pytest.mark.parametrize("x", [[0], [0, 1, 1], [0, np.nan], [[0, 1]]])
def test_bad_grid_lines(x):
    with pytest.raises(MeshError, match="^x "):
        MeshPolygon.init_tensor(x, [0, 1])


@given(st.floats(0, 1), st.floats(0, 1), st.sampled_from([1e-3, 1, 1e4]))
def test_cells_halve_at_each_level_toward_any_point(x, y, width):
    coarse = voronoi(16).with_defaults().scaled([width, 1])
    mesh = coarse.graded([x * width, y], 5)
    assert mesh.is_valid() and mesh.areas.sum() == pytest.approx(width)
    assert mesh.areas[mesh.element_finder()(x * width, y)] < coarse.areas.max() / 3**5
    assert list(mesh.boundaries) == list(coarse.boundaries) and mesh.nelements < 400


def test_by_default_the_corners_above_a_right_angle():
    def finest(mesh):
        return mesh.centroids[:, mesh.diameters < 0.005]

    assert 0 < np.abs(finest(l_shape(30).graded())).max() < 0.02
    hexagon = finest(MeshPolygon.init_voronoi(30, regular_polygon(6)).graded())
    assert set(np.round((np.arctan2(*hexagon[::-1]) - 0.3) / (np.pi / 3)) % 6) == set(range(6))
    for mesh in (voronoi(16), MeshPolygon.init_voronoi(30, Ellipse())):
        assert mesh.graded() is mesh


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.2, 0.5],), "outside"),
        (([[0, 0]] * 3,), "shape"),
        ((None, -1), "levels"),
        (([0.5, 0.5], 60), "resolve"),
    ],
)
def test_what_cannot_be_graded(arguments, message):
    with pytest.raises(ValueError, match=message):
        MeshPolygon().translated([-1e-3, -1e-3]).graded(*arguments)


def test_grading_reaches_a_point_on_an_arc():
    disc = MeshPolygon.init_voronoi(40, Ellipse((1, 1)))
    sizes = [disc.graded([np.cos(t), np.sin(t)], 12).diameters.min() for t in (0.1, 0.3, 2)]
    assert max(sizes) < disc.diameters.max() / 2**10


def test_a_point_just_outside_a_straight_side_is_refused():
    with pytest.raises(ValueError, match="outside"):
        MeshPolygon.init_squares(4).graded([1.01, 0.4])
