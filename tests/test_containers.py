"""Data as people hold it: masks, tables, single precision."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.interpolate import LinearNDInterpolator
from skfem.models import laplace

import skfem_vem as vem
from skfem_vem import Basis, ElementVemC1, MeshError, MeshPolygon, hjb
from skfem_vem.hjb import ControlBox, HJBProblem, LinearProblem, solve_hjb
from skfem_vem.solvers import direct

I2, MESH = np.eye(2), MeshPolygon.init_squares(6)
BASIS, POISSON = Basis(MESH, ElementVemC1(3)), LinearProblem(I2, -1)
HEADING = ControlBox(0, 2 * np.pi, periodic=True)


def masked(values):
    """With the last entry hidden."""
    array = np.ma.array(values, mask=False)
    array.mask.flat[-1] = True
    return array


def holed(x, *more):
    return np.ma.masked_where(x[0] > 0.9, 0.5 + 0 * x[0])


@pytest.mark.parametrize(
    "call",
    [
        lambda: solve_hjb(LinearProblem(I2, holed), BASIS),
        lambda: solve_hjb(LinearProblem(I2, -1, lambda x: [holed(x), 0]), BASIS),
        lambda: solve_hjb(LinearProblem(masked(I2), -1), BASIS),
        lambda: solve_hjb(LinearProblem(I2, -1, g=holed), BASIS),
        lambda: solve_hjb(HJBProblem(I2, -1, controls=ControlBox(0, holed)), BASIS),
        lambda: solve_hjb(POISSON, BASIS, initial=masked(BASIS.zeros())),
        lambda: solve_hjb(POISSON, BASIS)(masked([0.5, 0.5])),
        lambda: HJBProblem(I2, -1, controls=masked([1, 2])),
        lambda: HJBProblem(I2, -1, controls=[masked([1, 2])]),
        lambda: ControlBox([0, 0], masked([1, 1])),
        lambda: hjb.solve_parabolic(POISSON, BASIS, 0, masked([0, 1, 2])),
        lambda: hjb.solve_to_tolerance(POISSON, masked([[0, 1, 0], [0, 0, 1]])),
        lambda: hjb.mark(masked([1, 2])),
        lambda: BASIS.interpolate(masked(BASIS.zeros())),
        lambda: BASIS.project(holed),
        lambda: vem.asm(laplace, BASIS, k=masked(BASIS.zeros())),
        lambda: vem.LinearForm(lambda v, w: holed(w.x) * v).assemble(BASIS),
        lambda: vem.Functional(lambda w: holed(w.x)).assemble(BASIS),
        lambda: Basis(MESH, BASIS.elem, elements=masked([0, 1])),
        lambda: vem.dofi_dofi.assemble(BASIS, weight=masked(MESH.areas)),
        lambda: MESH.translated(masked([1, 2])),
        lambda: MESH.refined(masked(MESH.areas > 0)),
        lambda: MESH.graded([masked([0, 1]), [0, 1]]),
        lambda: MESH.sum_over_facets(masked(np.ones(MESH.nfacets))),
        lambda: MeshPolygon.init_tensor(masked([0, 1, 2]), [0, 1]),
        lambda: MeshPolygon.init_voronoi(seeds=masked(MESH.centroids)),
        lambda: MeshPolygon(masked(MESH.p), MESH.t),
    ],
)
def test_hidden_values_are_never_used(call):
    with pytest.raises(ValueError, match="masked"):
        call()


def test_a_mask_stands_for_nan_where_that_can(tmp_path):
    with pytest.raises(MeshError, match="NaN"):
        MeshPolygon.from_cells(masked(MESH.p), MESH.cells)
    with pytest.raises(ValueError, match="obstacle is NaN"):
        solve_hjb(LinearProblem(I2, -1, obstacle=holed), BASIS)
    MESH.save(
        tmp_path / "a.vtu",
        cell_data=pd.DataFrame({"a": MESH.areas}),
        point_data={"n": masked(np.arange(49))},
    )
    MeshPolygon.load(tmp_path / "a.vtu", out := ["point_data", "cell_data"])
    assert np.isnan(out[0]["n"]).nonzero()[0].tolist() == [48] and list(out[1]) == ["a"]
    assert MESH.refined(np.ma.array(MESH.areas > 0)).nelements == 144


def test_a_table_has_a_control_in_each_row():
    for controls in (pd.DataFrame([[2.0, 9], [3.0, 9]]), pd.DataFrame({"p": [2.0, 3.0]})):
        solution = solve_hjb(HJBProblem(I2, lambda x, a: -a[0], controls=controls), BASIS)
        assert solution([0.5, 0.5]) == pytest.approx(3 * 0.0736714, rel=2e-3)
    assert Basis(MESH, BASIS.elem, elements=pd.Series(MESH.centroids[0] < 0.5)).nelems == 18


def test_padded_tables_of_cells():
    p = [[0, 1, 2, 2, 1, 0], [0, 0, 0, 1, 1, 1]]

    def table(fill):
        return [[0, 1, 4, 5], [1, 2, 3, fill], [1, 3, 4, fill]]

    tables = [table(fill) for fill in (-1, -999, None, np.nan, 2**31 - 1, 9.97e36)]
    tables += [np.ma.masked_equal(table(2), 2, copy=True), np.array(table(2**32 - 1), np.uint32)]
    tables[-2].mask = np.equal(table(None), None)
    tables += [
        list(tables[-2]),
        pd.DataFrame(table(None)),
        pd.DataFrame(table(None), dtype="Int64"),
    ]
    for cells in tables:
        assert MeshPolygon.from_cells(p, cells).areas.tolist() == [1, 0.5, 0.5]
    for wrong in (table(6), [[0, 1, -1, 5]], [[0, 1, 4, -1], [1, 2, 3, -2]]):
        with pytest.raises(MeshError, match="out of range"):
            MeshPolygon.from_cells(p, wrong)
    with pytest.raises(MeshError, match="lists of vertex indices"):
        MeshPolygon.from_cells(p, [{0, 1, 4, 5}])


def test_multipolygons():
    left, right = shapely.box(0, 0, 1, 1), shapely.box(2, 0, 3, 1)
    assert MeshPolygon.init_voronoi(9, shapely.MultiPolygon([left])).areas.sum() == pytest.approx(1)
    with pytest.raises(MeshError, match="2 parts"):
        MeshPolygon.init_voronoi(9, left | right)


@pytest.mark.parametrize("scheme", ["auto", "upwind"])
@pytest.mark.parametrize("controls", [HEADING, [[0.0], [2.0], [4.0]]])
def test_callbacks_in_single_precision(scheme, controls):
    def value(dtype):
        def rounded(v):
            # Vector and scalar code may differ in the last digit.
            return np.asarray(v, dtype) * dtype(1 + np.finfo(dtype).eps * (np.size(v) % 2))

        problem = HJBProblem(
            I2,
            lambda x, a: -np.exp(rounded(x[0])),
            lambda x, a: [np.cos(rounded(a[0])), np.sin(rounded(a[0]))],
            2,
            lambda x: np.sin(rounded(x[0] + 2 * x[1])),
            controls,
        )
        return solve_hjb(problem, BASIS, scheme=scheme)([0.5, 0.5])

    assert value(np.float32) == pytest.approx(value(np.float64), rel=2e-5)


def test_a_g_that_is_known_only_on_the_mesh():
    mesh = MeshPolygon.init_voronoi(40, vem.Ellipse())
    nearby = LinearNDInterpolator(mesh.p.T * (1 + 1e-9), mesh.p[0])
    problem, basis = LinearProblem(I2, 0, g=lambda x: nearby(*x)), Basis(mesh, ElementVemC1(3))
    with pytest.raises(ValueError, match="just outside the mesh.*corners='all'"):
        solve_hjb(problem, basis)
    assert solve_hjb(problem, basis, corners="all")([0.3, 0]) == pytest.approx(0.3)


@pytest.mark.parametrize(
    "given",
    [
        {"b": lambda x, a: [np.cos(a), np.sin(a)]},
        {"c": lambda x, a: a},
        {"b": lambda x, a: np.array([a, x[0]])},
    ],
)
def test_a_control_of_one_dimension_without_its_index(given):
    with pytest.raises(ValueError, match=r"write a\[0\]"):
        solve_hjb(HJBProblem(I2, -1, controls=HEADING, **given), BASIS)


@pytest.mark.parametrize(
    "error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")]
)
def test_running_out_of_memory_is_not_tried_again(monkeypatch, error):
    calls = []

    def failing(*args, **options):
        calls.append(0)
        raise error

    monkeypatch.setattr(direct, "splu", failing)
    with pytest.raises(MemoryError, match="fewer cells"):
        solve_hjb(POISSON, BASIS)
    assert len(calls) == 1


def test_more_unknowns_than_indices():
    element = vem.ElementPolygonDG(0)
    element.interior_dofs = 2**26
    with pytest.raises(ValueError, match="32-bit"):
        Basis(MESH, element)
