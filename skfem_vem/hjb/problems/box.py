"""A product of intervals, as the domain of a problem."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from ..._arrays import Array, plain
from ..._stored import Stored
from ...mesh.generation.domain import Domain, Region

#: For each axis, the names of its lower and its upper side.
SIDES = ("left", "right"), ("bottom", "top"), ("front", "back")


class Box(Stored, stored_as="hjb.Box"):
    """A box is a domain of one to three dimensions, for :func:`solve_to_tolerance`.

    Its sides are ``"left"`` and ``"right"`` along ``x[0]``, ``"bottom"`` and ``"top"`` along
    ``x[1]``, and ``"front"`` and ``"back"`` along ``x[2]``.

    Parameters
    ----------
    intervals : (lower, upper)
        One pair of finite numbers for each axis.

    Examples
    --------
    >>> from skfem_vem.hjb import Box, LinearProblem, solve_to_tolerance
    >>> exit_time = solve_to_tolerance(LinearProblem(A=1, f=-1), Box((0, 2)))
    >>> print(f"{exit_time([1]):.2f}")
    0.50
    """

    intervals: Array  #: ``(d, 2)``

    def __init__(self, *intervals: ArrayLike) -> None:
        pairs = [plain(interval, "an interval", float) for interval in intervals]
        if any(pair.shape != (2,) for pair in pairs):
            raise ValueError(
                "A Box takes one pair (lower, upper) for each axis, as in Box((0, 1)) or "
                f"Box((0, 1), (-2, 2)), but got {', '.join(map(repr, intervals))}."
            )
        if not 1 <= len(pairs) <= len(SIDES):
            raise ValueError(f"A Box has one to three dimensions, not {len(pairs)}.")
        for axis, (lower, upper) in enumerate(pairs):
            if not -np.inf < lower < upper < np.inf:
                raise ValueError(
                    f"The interval of axis {axis} must be finite and have lower < upper, but is "
                    f"({lower:g}, {upper:g}). Cut an unbounded axis off where the process seldom "
                    "goes."
                )
        self.intervals = np.array(pairs)

    def __repr__(self) -> str:
        return f"Box({', '.join(str(tuple(pair)) for pair in self.intervals.tolist())})"


def bounds_of(domain: Box | Region | Mesh) -> Array:
    """Return the least and the largest coordinate ``(d, 2)`` along each axis."""
    if isinstance(domain, Box):
        return np.array(domain.intervals)
    points = domain.p if isinstance(domain, Mesh) else Domain.of(domain, 1).p
    return np.array([points.min(axis=1), points.max(axis=1)]).T


def dimension_of(domain: object) -> int:
    """Return the dimension of a domain. All but boxes are plane."""
    return len(domain.intervals) if isinstance(domain, Box) else 2


def as_states(points: ArrayLike, dimension: int) -> Array:
    """Return points as an array ``(d, ...)``. On a line, the first axis may be left out."""
    x = plain(points, "the points", float)
    if dimension == 1 and x.ndim < 2 and x.shape != (1,):
        return x[None]
    if x.shape[:1] != (dimension,):
        raise ValueError(f"Points must have shape ({dimension}, ...), not {x.shape}.")
    return x
