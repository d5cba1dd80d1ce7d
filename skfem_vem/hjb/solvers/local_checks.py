"""Errors that are made in a few cells and spread from there, relative to the largest |u|."""

import numpy as np

from ..._arrays import Array, length
from ..problems.conditions import Neumann
from .policy_iteration import PolicyIteration

#: This is the error over the square of the rise at a junction, for k = 2 and for higher degrees.
_PER_RISE, _PER_RISE_OF_HIGHER = 1.2, 0.2
_NOTHING = 0.0, np.zeros(2)


def past_obstacle(iteration: PolicyIteration, values: Array) -> tuple[float, Array]:
    """Return by how much the ``values`` at the vertices violate the obstacle, and where."""
    stopping, p = iteration.boundary.stopping, iteration.layout.geometry.p
    if stopping.obstacle is None:
        return _NOTHING
    short = stopping.sign * (stopping.values(p) - values)
    return float(short.max() / (np.abs(values).max() + 1e-300)), p[:, short.argmax()]


def error_at_junctions(iteration: PolicyIteration, values: Array) -> tuple[float, Array]:
    """Return the error from a point where u = g meets a Neumann condition on a straight side.

    From there u rises along the wall as a square root, most of it within an edge that is too long.
    """
    sides, exits = iteration.boundary.sides, iteration.boundary.exits
    outline, walls = sides.whole.outline, sides.part(Neumann)
    is_end = np.isin(outline.vertices, np.intersect1d(exits.ends, walls.ends))
    if not (ends := np.flatnonzero(is_end & (outline.turns < 0.5))).size:
        return _NOTHING
    here, before, after = (
        values[outline.vertices[i]] for i in (ends, outline.previous[ends], outline.following[ends])
    )
    back, ahead = length(outline.edges[:, outline.previous[ends]]), length(outline.edges[:, ends])
    rises = np.abs((before - here) / back + (after - here) / ahead) * np.minimum(back, ahead)
    share = rises.max() / (np.abs(values).max() + 1e-300)
    factor = _PER_RISE if iteration.layout.element.k == 2 else _PER_RISE_OF_HIGHER
    return factor * share**2, outline.points[:, ends[rises.argmax()]]
