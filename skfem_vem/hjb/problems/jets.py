"""The value, gradient and Hessian of a function at some points, as one array.

A *jet* has u, then its d first derivatives, then the Hessian's upper triangle row by row. In the
plane it is an array ``(6, ...)`` of u, u_x, u_y, u_xx, u_xy and u_yy.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from ..._arrays import Array

_DIMENSIONS = {3: 1, 6: 2, 10: 3}


@cache
def upper_triangle(dimension: int) -> tuple[tuple[int, int], ...]:
    """Return the row and column of each entry that is kept of a symmetric matrix."""
    return tuple(combinations_with_replacement(range(dimension), 2))


def jet_length(dimension: int) -> int:
    return 1 + dimension + len(upper_triangle(dimension))


def dimension_of(jets: Array) -> int:
    return _DIMENSIONS[len(jets)]


def symmetric(entries: Array, dimension: int) -> Array:
    """Return the matrices ``(d, d, ...)`` that have these entries in their upper triangles."""
    places = np.empty((dimension, dimension), dtype=int)
    for place, (i, j) in enumerate(upper_triangle(dimension)):
        places[i, j] = places[j, i] = place
    return entries[places]


def gradient_of(jets: Array) -> Array:
    return jets[1 : 1 + dimension_of(jets)]


def hessian_of(jets: Array) -> Array:
    dimension = dimension_of(jets)
    return symmetric(jets[1 + dimension :], dimension)


def jet_units(extents: Array) -> Array:
    """Return, as a column, the lengths that give a jet's entries the dimension of a value."""
    areas = [extents[i] * extents[j] for i, j in upper_triangle(len(extents))]
    return np.array([[1, *extents, *areas]]).T
