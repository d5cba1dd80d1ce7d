"""The metric in which a problem is most like Laplace's equation.

It follows any linear change of the coordinates, so a scheme stated in it knows no units.
"""

from itertools import combinations

import numpy as np

from ..._arrays import Array, cross, length
from ..._callbacks import evaluate
from ...element.metric import Metric
from ...mesh.core.geometry import Geometry
from ...mesh.core.outline import Outline
from ..controls.sampling import samples
from ..problems.hjb import Problem
from ..problems.monge_ampere import MongeAmpereProblem

#: The coefficients are sampled at so many points of the domain.
_POINTS = 64


def metric_of(problem: Problem, geometry: Geometry) -> Metric:
    """Return the metric that lies amid the controls' means of A/√det A over the domain.

    Raises :class:`SingularDiffusion` if there is none.
    """
    x = spread_points(geometry)
    if isinstance(problem, MongeAmpereProblem):
        return _for_determinant(problem, geometry, x)
    means = []
    for sample in samples(problem, x, 2**16, definite=True):
        entries = _of_determinant_one(sample.diffusion)
        means.append(entries.reshape(3, -1, sample.period).mean(axis=2))
    centre = _minimax_centre(_of_determinant_one(np.hstack(means)))
    return Metric.like(centre[[[0, 1], [1, 2]]])


def spread_points(geometry: Geometry) -> Array:
    """Return a few points ``(2, n)`` that stand for equal shares of the area."""
    reached = np.cumsum(geometry.areas) / geometry.areas.sum()
    # An irrational offset keeps rounding from deciding between equal cells.
    shares = (np.arange(_POINTS) + 2**-0.5) / _POINTS
    return geometry.inner_points[:, np.searchsorted(reached, shares)]


def _mixed_determinants(a: Array, b: Array) -> Array:
    """Return the mixed determinant of each pair from two lists ``(3, n)`` of symmetric matrices.

    For matrices of determinant one, it grows as the two differ.
    """
    return a.T @ (b[::-1] * [[0.5], [-1], [0.5]])


def _of_determinant_one(entries: Array) -> Array:
    return entries / np.sqrt(entries[0] * entries[2] - entries[1] ** 2)


def _minimax_centre(shapes: Array) -> Array:
    """Return the metric in which the most anisotropic of some matrices ``(3, n)`` is least so.

    It is their convex combination of largest determinant, and combines three at most.
    """
    support = centre = shapes[:, :1]
    for _ in range(100):
        distances = _mixed_determinants(shapes, centre)[:, 0]
        largest = _mixed_determinants(centre, centre)[0, 0]
        if distances.max() <= largest * (1 + 1e-13):
            break
        known, farthest = support.T, shapes[:, distances.argmax()]
        for others in (*combinations(known, 1), *combinations(known, 2)):
            chosen = np.transpose([*others, farthest])
            products = _mixed_determinants(chosen, chosen)
            shares = np.linalg.lstsq(products, np.ones(len(products)), rcond=None)[0]
            mixture = chosen @ shares[:, None] / shares.sum()
            determinant = _mixed_determinants(mixture, mixture)[0, 0]
            if shares.min() >= 0 and determinant > largest:
                support, centre, largest = chosen, mixture, determinant
    return centre[:, 0]


def _for_determinant(problem: MongeAmpereProblem, geometry: Geometry, x: Array) -> Metric:
    """Return the metric in which a quadratic guess at a Monge–Ampère solution is round."""
    outline = Outline(geometry)
    weights = geometry.areas / geometry.areas.sum()
    centre = geometry.centroids @ weights
    a = outline.points - centre[:, None]
    b = a[:, outline.following]
    inertia = np.sum([v * cross(a, b) @ v.T for v in (a, b, a + b)], axis=0)
    domain = Metric.like(inertia)
    typical = np.median(evaluate(problem.f, "f", (), x))
    if not typical > 0:
        return domain
    # In the domain's own metric, g gives the Hessian's part without trace and f the rest.
    s, t = domain.coordinates(a) / np.sqrt(geometry.areas.sum())
    spacing = length(domain.coordinates(b - a))
    root = np.sqrt(spacing + spacing[outline.previous])
    shapes = np.array([(s * s - t * t) / 2, s * t, s, t, np.ones_like(s)]) * root
    g = evaluate(0 if problem.g is None else problem.g, "g", (), outline.points).real
    along, mixed = np.linalg.lstsq(shapes.T, g * root, rcond=1e-8)[0][:2] / geometry.areas.sum()
    mean = np.sqrt(max(typical, 1e-4 * (along**2 + mixed**2)) + along**2 + mixed**2)
    inverse = np.array([[mean - along, -mixed], [-mixed, mean + along]])
    return Metric.like(domain.root.T @ inverse @ domain.root)
