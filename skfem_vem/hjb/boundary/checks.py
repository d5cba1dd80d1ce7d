"""Warnings about the domain and the boundary values."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import ConvexHull

from ..._arrays import Array, format_point
from ..._warnings import Finding
from ...assembly.boundary import Boundary
from ...element.metric import Metric
from ...mesh.core.geometry import Geometry
from ...mesh.core.outline import Outline
from ..controls.cordes import CordesWarning
from ..problems.accuracy import AccuracyWarning
from ..problems.hjb import Problem
from ..problems.monge_ampere import MongeAmpereProblem
from .exponent import unresolvable_corners
from .singular import SingularPoints


def check_boundary(problem: Problem, boundary: Boundary) -> Iterator[Finding]:
    if isinstance(problem, MongeAmpereProblem):
        yield from _check_convex_domain(
            boundary.geometry, "so no convex function may have the values g"
        )
        yield from _check_convex_data(boundary)


def check_corners(
    problem: Problem, boundary: Boundary, metric: Metric, values: Array | None
) -> Iterator[Finding]:
    """Find a corner that no mesh resolves. ``values`` are u's at the vertices, if known."""
    outline, cells = boundary.outline, boundary.geometry.cells
    for sign in (1, -1):
        corners = unresolvable_corners(problem, boundary, metric, sign)
        if values is not None and corners.size:
            rises = cells.cell_sums(values[cells.vertices]) / cells.sizes
            rises = rises[cells.owner[outline.corners[corners]]] - values[outline.vertices[corners]]
            # A solution that is smooth there leaves g no faster than across the rest of the mesh.
            sizes = boundary.geometry.areas[cells.owner[outline.corners[corners]]]
            smooth = np.ptp(values) * np.sqrt(sizes / boundary.geometry.areas.sum())
            corners = corners[sign * rises > smooth]
        if corners.size:
            where = format_point(outline.points[:, corners[0]])
            yield Finding(
                "re-entrant corner",
                f"The controls can avoid the re-entrant corner {where} so well that u almost jumps "
                "there. The result may be far off, and deep grading may make the "
                "iteration fail. Compare the results of the two spaces.",
                AccuracyWarning,
            )


def check_without_weights(boundary: Boundary, singular: SingularPoints) -> Iterator[Finding]:
    """Find what the published scheme cannot handle, as it has no weights at singular points."""
    yield from _check_convex_domain(
        boundary.geometry, "and this scheme may converge to another function there"
    )
    yield from boundary.check_blunt_corners(CordesWarning)
    if singular.jumps.any():
        yield Finding(
            "jump of g",
            f"g jumps near {format_point(singular.x[:, singular.jumps.argmax()])}, so "
            "the solution is not in H² and the result may be far off. Use the default scheme.",
            CordesWarning,
        )


def _check_convex_domain(geometry: Geometry, consequence: str) -> Iterator[Finding]:
    outline = Outline(geometry, geometry.units)
    x = outline.x
    size = np.ptp(x, axis=1).max()
    hull = ConvexHull((x - x[:, :1]).T / size).volume * size**2
    if outline.turns.min() < -np.radians(5) or hull > 1.002 * geometry.areas.sum():
        where = format_point(outline.points[:, outline.turns.argmin()])
        message = f"The domain is not convex near {where}, {consequence}."
        yield Finding("convex domain", message, CordesWarning)


def _check_convex_data(boundary: Boundary) -> Iterator[Finding]:
    middle = np.array([0.5])
    bend, size = boundary.g_derivative(middle, 2)[:, 0], np.abs(boundary.g(middle)).max()
    concave = (bend * boundary.lengths**2 < -1e-9 * size) & (
        np.abs(boundary.height(middle)[:, 0]) < 1e-6 * boundary.lengths
    )
    if concave.any():
        where = format_point(boundary.points(middle)[:, concave.argmax(), 0])
        message = f"g is concave along the side at {where}, so no convex function has these values."
        yield Finding("convex g", message)
