"""Cells that share their projections must give the solution of cells that do not."""

from dataclasses import replace

import numpy as np
import pytest
from skfem import MeshQuad, MeshTri
from support import HJB_SPACES

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.assembly.layout import layout_of
from skfem_vem.hjb import examples
from skfem_vem.hjb.schemes import congruence
from skfem_vem.hjb.schemes.choice import choose_scheme
from skfem_vem.hjb.solvers.driver import iteration_for
from skfem_vem.hjb.solvers.policy_iteration import Options
from skfem_vem.solvers.communicator import Communicator

PROBLEM = replace(examples.example2().problem, b=lambda x, a: x[::-1], lam=None, maximizer=None)
MESHES = {
    "triangles": MeshPolygon.init_triangles(7),
    "hexagons": MeshPolygon.init_hexagonal(7),
    "non-convex cells": MeshPolygon.init_nonconvex(7),
    "two widths": MeshPolygon.init_tensor(np.r_[0:4, 4:12:2] / 10, np.arange(7) / 6),
    "stock triangles on the L": MeshTri.init_lshaped().refined(3),
    "stock squares": MeshQuad().refined(3),
}


def linearised(mesh, element, name):
    basis = Basis(mesh, element)
    geometry = layout_of(basis).geometry
    scheme = choose_scheme(name, PROBLEM, geometry, cells=20)[0]
    residual = iteration_for(basis, scheme, PROBLEM, Options(), Communicator()).residual
    hamiltonian = scheme.operator(replace(PROBLEM, controls=[(0.3, 1.0), (1.0, 2.0)]), geometry)
    u = np.random.default_rng(0).random(basis.N)
    residual.move_to(lambda number, x, jets: hamiltonian(x, jets), u)
    if scheme.is_upwind:
        residual.update_test_functions()
    jacobian = residual.jacobian()
    shared = sum(len(block.cells) for block in residual.blocks if not block.dx.strides[0])
    return shared, [residual.vector(), jacobian @ u, jacobian.tocsr() @ u, residual.gram @ u]


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("scheme", ["published", "diagonal", "upwind"])
@pytest.mark.parametrize("name", MESHES)
def test_the_same_equation(monkeypatch, name, scheme, space):
    found = []
    for least in (np.inf, 100):
        monkeypatch.setattr(congruence, "_LEAST_POINTS", least)
        found.append(linearised(MESHES[name], space(3), scheme))
    (none, alone), (some, together) = found
    assert none == 0 and (some > 0 or scheme == "diagonal")  # whose weights may differ
    for expected, vector in zip([*alone, alone[2]], [*together, together[1]], strict=True):
        assert abs(vector - expected).max() < 1e-10 * abs(expected).max()


def test_cells_that_differ_or_are_blurred_by_rounding_share_nothing(monkeypatch):
    monkeypatch.setattr(congruence, "_LEAST_POINTS", 200)
    mesh = MeshPolygon.init_squares(8)
    moved = MeshPolygon(mesh.p + 1e-9 * np.random.default_rng(0).random(mesh.p.shape), mesh.t)
    for other, expected in ((mesh, 1), (moved, 0), (mesh.translated((1e6, 0)), 0)):
        layout = layout_of(Basis(other, ElementVemC1()))
        assert len(congruence._classes(layout, lambda batch: np.ones((len(batch), 1)))) == expected
