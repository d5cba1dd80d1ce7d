"""The meshes of one run: graded toward singular points, and refined where the error comes from."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh

from ..._arrays import Array
from ...assembly.basis import Basis
from ...assembly.layout import layout_of
from ...element.spaces import ElementVemC1
from ...mesh.core.outline import Outline
from ...mesh.generation.domain import Ellipse, Region, onto_ellipse
from ...mesh.generation.grading import cells_near
from ...mesh.padded import geometry_of
from ...mesh.polygon import MeshPolygon
from ..problems.hjb import Problem, with_boundary
from ..schemes.boundary_discretisation import BoundaryDiscretisation
from ..schemes.choice import choose_scheme
from ..solvers.refinement import refined_onto_curve

#: The cells that hold this share of the indicators are split, within these shares of all cells.
_BULK, _FEWEST, _MOST = 0.8, 0.12, 0.6


class Meshes:
    """This refines the mesh of one run. ``mesh`` is the latest one."""

    def __init__(self, problem: Problem, mesh: MeshPolygon, domain: Region | Mesh) -> None:
        self.mesh, self._ellipse = mesh, domain if isinstance(domain, Ellipse) else None
        corners = None
        if self._ellipse is not None:
            self.mesh, corners = self._on_ellipse(mesh), np.empty(0, dtype=int)
            while (sharp := _at_sharp_turns(self.mesh)).size:
                self.split(sharp)
        layout = layout_of(Basis(self.mesh, ElementVemC1(3)))
        scheme = choose_scheme("auto", problem, layout.geometry)[0]
        self._boundary = BoundaryDiscretisation(problem, layout, scheme, corners, mesh.boundaries)
        self.corners, self._units = self._boundary.corners, layout.geometry.units

    def with_names(self, problem: Problem) -> Problem:
        """Return the problem with names for its tests, which small facets might pass by chance."""
        sides, names, conditions = self._boundary.sides, dict(self.mesh.boundaries or {}), []
        for number, condition in enumerate(problem.boundary):
            if callable(getattr(condition, "where", None)):
                names[name := f"boundary[{number}]"] = sides.whole.facets[sides.choice == number]
                condition = replace(condition, where=name)  # type: ignore[type-var]
            conditions.append(condition)
        geometry = geometry_of(self.mesh)
        self.mesh = MeshPolygon(geometry.p, geometry.cells, names or None, self.mesh.subdomains)
        return with_boundary(problem, conditions) if conditions else problem

    def grade(self, rtol: float) -> None:
        """Refine toward the points at which the error is sure to fall slowly."""
        singular = self._boundary.singular
        is_strong = (singular.vertices < 0) & (singular.radii == 0)
        self._toward(singular.x[:, is_strong], int(np.log2(1 / rtol) / 2))

    def refine(self, indicators: Array, most: float) -> None:
        """Split the cells with the largest indicators, but no more than the share ``most``."""
        order = np.argsort(-indicators)
        count = np.searchsorted(np.cumsum(indicators[order]), _BULK * indicators.sum()) + 1
        marked = order[
            : int(np.ceil(np.clip(count, _FEWEST * len(order), min(most, _MOST) * len(order))))
        ]
        # At a singular point one split only halves the error, or less.
        geometry, points = geometry_of(self.mesh), self._boundary.singular.x
        if points.size:
            tree = KDTree(geometry.centroids.T / self._units)
            beside = np.reshape(
                tree.query(points.T / self._units, min(2, len(order)))[1], (points.shape[1], -1)
            )
            is_wanted = np.isin(beside, order[:count]).any(axis=1) & (
                self._boundary.singular.radii == 0
            )
            points = points[:, is_wanted]
        self.split(marked)
        self._toward(points, 2)

    def split(self, marked: Array) -> None:
        if self._ellipse is None:
            self.mesh = refined_onto_curve(self.mesh, marked, self.corners)
        else:
            self.mesh = self._on_ellipse(self.mesh.refined(marked))

    def split_all(self) -> None:
        self.split(np.arange(self.mesh.nelements))

    def _toward(self, points: Array, levels: int) -> None:
        for _ in range(levels if points.size else 0):
            self.split(cells_near(geometry_of(self.mesh), points, self._units))

    def _on_ellipse(self, mesh: MeshPolygon) -> MeshPolygon:
        assert self._ellipse is not None
        p, outer = mesh.p.copy(), mesh.boundary_nodes()
        p[:, outer] = onto_ellipse(self._ellipse, p[:, outer])
        return mesh.morphed(lambda _: p[0], lambda _: p[1])


def _at_sharp_turns(mesh: MeshPolygon) -> Array:
    """Return the cells that are too coarse for an arc, as at the tips of a thin ellipse."""
    geometry = geometry_of(mesh)
    outline = Outline(geometry, geometry.units)
    is_sharp = np.abs(outline.turns) > np.radians(30)
    return geometry.cells.owner[outline.corners[is_sharp | is_sharp[outline.following]]]


def is_even(indicators: Array) -> bool:
    """Tell whether the error comes from all over the mesh."""
    largest = np.sort(indicators)[::-1][: len(indicators) // 3]
    return bool(largest.sum() < _BULK * indicators.sum())
