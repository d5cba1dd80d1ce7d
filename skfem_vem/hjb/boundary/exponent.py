"""How fast a solution leaves its boundary value at a re-entrant corner.

Near the corner it is r^α φ(θ). For one operator α is at least 1/2. Controls that steer the
process away from the corner can bring it near zero, and then no grading resolves it.
"""

import numpy as np

from ..._arrays import Array
from ...assembly.boundary import Boundary
from ...element.metric import Metric, of_hessians
from ...mesh.core.outline import angle_between
from ..controls.sampling import samples
from ..problems.hjb import HJBProblem, Problem
from ..problems.monge_ampere import MongeAmpereProblem
from .singular import beside_corners

#: Below this exponent, results were off by percents on graded meshes.
_LEAST_EXPONENT = 0.15
#: The equation for φ is integrated across the corner in so many steps.
_STEPS = 400
#: Of many controls, this many directions of A are kept, each with its most anisotropic A.
_DIRECTIONS = 64


def unresolvable_corners(problem: Problem, boundary: Boundary, metric: Metric, sign: int) -> Array:
    """Return the edges that start at a corner where α is too small, if u - g has that ``sign``."""
    outline = boundary.outline
    is_exit = np.isin(outline.corners, boundary.corners)
    is_exit = is_exit & is_exit[outline.previous]
    corners = np.flatnonzero(boundary.is_corner & outline.reentrant & is_exit)
    # Only the player who gains from staying in the domain avoids the corner.
    gains = not isinstance(problem, HJBProblem) or (problem.extremum == "sup") == (sign > 0)
    if isinstance(problem, MongeAmpereProblem) or not (corners.size and gains):
        return corners[:0]
    shapes = _shapes(problem, beside_corners(boundary, corners), metric)
    varied = np.abs(shapes - shapes[:, :1]).max(axis=1) > 0.1
    corners, shapes = corners[varied], shapes[varied]
    edges = metric.coordinates(outline.units * outline.edges)
    ahead, behind = edges[:, corners], edges[:, outline.previous[corners]]
    opening = np.pi + np.abs(angle_between(behind, ahead))
    return corners[_turns_back(shapes, np.arctan2(ahead[1], ahead[0]), opening)]


def _shapes(problem: Problem, x: Array, metric: Metric) -> Array:
    """Return each point's matrices A as numbers (xx - yy + 2i xy) / trace, ``(n, _DIRECTIONS)``."""
    shapes = np.full((x.shape[1], _DIRECTIONS), np.nan + 0j)
    to_metric = metric.coordinates(np.eye(2))
    for sample in samples(problem, x, 2**20):
        xx, xy, yy = of_hessians(to_metric) @ sample.diffusion
        found = (xx - yy + 2j * xy) / ((1 + 1e-4) * (xx + yy) + 1e-300)  # A may be singular
        slots = np.round(np.angle(found) * _DIRECTIONS / (2 * np.pi)).astype(int) % _DIRECTIONS
        order = np.argsort(np.abs(found))
        order = order[~(np.abs(shapes[sample.points, slots]) > np.abs(found))[order]]
        shapes[sample.points[order], slots[order]] = found[order]
    some = shapes[np.arange(len(shapes)), np.isnan(shapes).argmin(axis=1)]
    return np.where(np.isnan(shapes), some[:, None], shapes)


def _turns_back(shapes: Array, start: Array, opening: Array) -> Array:
    """Tell whether φ, shot from one side with α at its least, is back at zero before the other."""
    alpha, step = _LEAST_EXPONENT, opening / _STEPS
    back = np.zeros(len(start), dtype=bool)
    if not len(start):
        return back
    value, slope = np.zeros_like(start), np.ones_like(start)
    for angle in start + step * np.arange(_STEPS)[:, None]:
        polar = shapes * np.exp(-2j * angle)[:, None]
        rest = (1 + polar.real) * alpha * value[:, None] + 2 * polar.imag * slope[:, None]
        slope = slope - step * (alpha * value + ((alpha - 1) * rest / (1 - polar.real)).max(axis=1))
        value = value + step * slope
        back |= value < 0
    return back
