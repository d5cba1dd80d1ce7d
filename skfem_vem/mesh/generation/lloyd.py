"""Random seeds in a domain, and Lloyd's relaxation of them."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array, cross
from ..core.quadrature import triangle_rule
from .diagram import Diagram, clipped_diagram, triangulated
from .domain import Domain

Density = Callable[[Array], Array] | None


def sample(domain: Domain, count: int, density: Density, rng: np.random.Generator) -> Array:
    """Draw random points in the domain, whose number per area is proportional to ``density``."""
    wanted = count if density is None else max(20 * count, 10_000)
    lower, upper = domain.p.min(axis=1), domain.p.max(axis=1)
    pool = np.empty((2, 0))
    while pool.shape[1] < wanted:
        x = rng.uniform(lower, upper, (max(wanted, 1000), 2)).T
        pool = np.hstack([pool, x[:, domain.contains(x)]])
    if density is None:
        return pool[:, :count]
    weights = density(pool)
    return pool[:, rng.choice(pool.shape[1], count, replace=False, p=weights / weights.sum())]


def relaxed(
    seeds: Array,
    steps: int,
    domain: Domain,
    density: Density,
    slack: float,
    rng: np.random.Generator,
) -> Array:
    """Move the seeds to the centres of mass of their Voronoi regions, ``steps`` times."""
    delaunay = None
    for step in range(steps):
        # The early moves of random seeds are too large to follow.
        delaunay = triangulated(seeds, delaunay if step > 2 else None)
        seeds, empty = _centres(seeds, clipped_diagram(delaunay, domain, slack), density)
        if empty.any():  # a region's centre may lie outside a non-convex domain
            seeds[:, empty] = sample(domain, int(empty.sum()), density, rng)
    return seeds


def _centres(seeds: Array, diagram: Diagram, density: Density) -> tuple[Array, Array]:
    apex = seeds[:, diagram.owner]
    a, b = diagram.p[:, diagram.start] - apex, diagram.p[:, diagram.end] - apex
    if density is None:
        masses = cross(a, b)
        moments = masses * (a + b) / 3
    else:
        (s, t), _ = triangle_rule(2)
        offsets = a[..., None] * s + b[..., None] * t
        points = (apex[..., None] + offsets).reshape(2, -1)
        # Relaxed seeds crowd as the square root of the mass per area.
        weights = cross(a, b)[:, None] * density(points).reshape(-1, len(s)) ** 2
        masses, moments = weights.sum(axis=1), (weights * offsets).sum(axis=2)
    mass, *moment = (np.bincount(diagram.owner, m, seeds.shape[1]) for m in (masses, *moments))
    empty = ~(mass > 0)
    return seeds + np.array(moment) / np.where(empty, 1, mass), empty
