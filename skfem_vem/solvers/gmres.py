"""GMRES in a given inner product."""

from collections.abc import Callable
from math import hypot, isfinite

import numpy as np
from scipy.linalg import solve_triangular

from .._arrays import Array

#: The solution, the number of iterations, and whether the residual fell as far as was asked.
Outcome = tuple[Array, int, bool]


def gmres(
    operator: Callable[[Array], Array],
    target: Array,
    reduction: float,
    most: int,
    gram: Callable[[Array], Array] | None = None,
) -> Outcome:
    """Solve ``operator(x) = target``, in the norm that ``gram`` defines.

    SciPy's GMRES measures in the Euclidean norm, which for a fourth-order problem says little.
    """
    directions = np.empty((most + 1, len(target)))
    weighted = directions if gram is None else np.empty_like(directions)
    # Givens rotations make the Hessenberg matrix triangular as it grows.
    triangle = np.zeros((most, most))
    rotations: list[tuple[float, float]] = []

    def store(j: int, vector: Array) -> float:
        image = vector if gram is None else gram(vector)
        norm = float(np.sqrt(abs(vector @ image)))
        if norm > 0:
            directions[j], weighted[j] = vector / norm, image / norm
        return norm

    first = store(0, target)
    right_side = [first]
    if not first > 0:
        return target, 0, first == 0
    for count in range(1, most + 1):
        vector = operator(directions[count - 1])
        overlaps = weighted[:count] @ vector
        vector = vector - overlaps @ directions[:count]
        again = weighted[:count] @ vector  # without it, rounding would show in the result
        column = (overlaps + again).tolist()
        rest = store(count, vector - again @ directions[:count])
        for i, (cos, sin) in enumerate(rotations):
            a, b = column[i : i + 2]
            column[i : i + 2] = cos * a + sin * b, cos * b - sin * a
        pivot = hypot(column[-1], rest)
        if pivot == 0 or not isfinite(pivot):
            return target, count, False
        cos, sin = column[-1] / pivot, rest / pivot
        rotations.append((cos, sin))
        triangle[:count, count - 1] = *column[:-1], pivot
        right_side[-1:] = cos * right_side[-1], -sin * right_side[-1]
        if reached := abs(right_side[-1]) <= reduction * first:
            break
    weights = solve_triangular(triangle[:count, :count], right_side[:-1], check_finite=False)
    return weights @ directions[:count], count, reached
