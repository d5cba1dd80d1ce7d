"""Controls for a Cordes scheme to start from, found on a much coarser mesh.

From zero, Newton's method needs more steps the finer the mesh is. From these it needs about
five, and its first factorisation already suits the last step.
"""

from functools import partial

import numpy as np

from ..._arrays import Array
from ...assembly.basis import Basis
from ...assembly.blocks import CellBlock
from ...assembly.layout import Layout, layout_of
from ...mesh.core.error import MeshError
from ...mesh.core.faces import loops
from ...mesh.core.outline import Outline
from ...mesh.polygon import MeshPolygon
from ...solvers.newton import ConvergenceError
from ..boundary.naming import NothingNamed
from ..controls.cache import Cache
from ..controls.cordes import check_cordes_quickly
from ..problems.hjb import with_boundary
from ..schemes.residual import operator_for
from ..solution.solution import Solution
from .policy_iteration import Options, PolicyIteration
from .start import start_from

#: Below this many unknowns, a coarse solve costs more than the steps that it saves.
_WORTHWHILE = 8000
#: A Voronoi mesh has two vertices for each cell, so this leaves a sixteenth of the vertices.
_VERTICES_PER_CELL = 32
_FEWEST_CELLS = 8


def coarse_solution(fine: PolicyIteration) -> Solution | None:
    """Return a rough solution of the same equation, if that is worth having and can be had."""
    layout, sides, scheme = layout_of(fine.basis), fine.boundary.sides, fine.scheme
    count = layout.geometry.p.shape[1] // _VERTICES_PER_CELL
    if layout.count < _WORTHWHILE or count < _FEWEST_CELLS or sides.matches:
        return None
    if (mesh := _coarse_mesh(layout, count, sides.junctions)) is None:
        return None
    problem = with_boundary(fine.boundary.problem, sides.on_any_mesh())
    options = Options(tol=1e-4, max_iterations=30, on_step=fine.options.on_step)
    try:
        basis = Basis(mesh, fine.basis.elem)
        coarse = PolicyIteration(basis, scheme, problem, options, fine.communicator)
        operator = coarse.with_obstacle(operator_for(coarse.hamiltonian, Cache()))
        result = coarse.solve(operator, start_from(coarse_solution(coarse), coarse))
    except (NothingNamed, ConvergenceError):  # A condition may hold on no edge of such a mesh.
        return None
    cordes = partial(check_cordes_quickly, problem, layout.geometry, scheme.lam)
    return Solution(coarse.function(result.u), result, cordes)


def _coarse_mesh(layout: Layout[CellBlock], count: int, kept: Array) -> MeshPolygon | None:
    """Return a Voronoi mesh of the same domain and grading, with the vertices ``kept``."""
    geometry = layout.geometry
    outline = Outline(geometry, geometry.units)
    order, sizes = loops(outline.following)
    if len(sizes) > 1:
        return None
    cells = np.random.default_rng(0).choice(
        len(geometry.cells), min(count, len(geometry.cells)), False
    )
    corners = outline.x[:, order[(~outline.straight | np.isin(outline.vertices, kept))[order]]]
    try:
        seeds = geometry.inner_points[:, cells] / outline.units
        return MeshPolygon.init_voronoi(None, corners, 3, seeds=seeds).scaled(
            geometry.units.tolist()
        )
    except MeshError:  # a slit, for one
        return None
