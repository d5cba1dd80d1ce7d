"""GMRES in a given inner product."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array


def gmres(
    operator: Callable[[Array], Array],
    target: Array,
    gram: Callable[[Array], Array],
    reduction: float,
    most: int,
) -> tuple[Array, int, bool]:
    """Solve ``operator(x) = target``; returns x, the iterations, and whether the residual fell by
    ``reduction`` in the norm that ``gram`` defines.

    SciPy's measures in the Euclidean norm, which for a fourth-order problem says little.
    """
    directions, weighted = np.empty((2, most + 1, len(target)))
    hessenberg = np.zeros((most + 1, most))
    goal = np.zeros(most + 1)

    def store(j: int, vector: Array) -> float:
        image = gram(vector)
        norm = float(np.sqrt(abs(vector @ image)))
        if norm > 0:
            directions[j], weighted[j] = vector / norm, image / norm
        return norm

    goal[0] = store(0, target)
    if not goal[0] > 0:
        return target, 0, goal[0] == 0
    for count in range(1, most + 1):
        vector = operator(directions[count - 1])
        column = hessenberg[: count + 1, count - 1]
        column[:count] = weighted[:count] @ vector
        column[count] = store(count, vector - column[:count] @ directions[:count])
        if not np.isfinite(column).all():
            return target, count, False
        system = hessenberg[: count + 1, :count]
        weights = np.linalg.lstsq(system, goal[: count + 1], rcond=None)[0]
        reached = np.linalg.norm(system @ weights - goal[: count + 1]) <= reduction * goal[0]
        if reached or column[count] == 0:
            break
    return weights @ directions[:count], count, bool(reached)
