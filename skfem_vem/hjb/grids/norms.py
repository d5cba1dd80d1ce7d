"""How large some values are, over all regimes and all times at which u is kept."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..._arrays import Array
from .grid import Grid, Stencil

Norm = Callable[[Array], float]

#: A mean over the domain is taken at so many points.
POINTS = 4000
#: u at the last time counts as no less than this share of u at another, as it may be zero.
_ZERO = 1e-9


def largest(values: Array) -> float:
    return float(np.abs(values).max())


def root_mean_square(values: Array, shares: Array) -> Array:
    """Take it along the last axis. Unlike a plain sum of squares, it does not overflow."""
    unit = largest(values) or 1.0
    return unit * np.sqrt((values / unit) ** 2 @ shares)


def time_scales(sizes: Array) -> Array:
    """Return what an error at each kept time counts, if u has these sizes then.

    It is judged against u at the last time, or against u at its own if that is larger.
    """
    last = max(sizes[-1], _ZERO * sizes.max(), 1e-300)
    return last / np.maximum(sizes, last)


@dataclass(frozen=True, eq=False)
class ValueNorm:
    """This norm is for values ``(times, regimes, n)``, whose leading axes may be left out.

    Over the points it takes the root mean square with the ``shares``, or else the largest value.
    Over the regimes and the scaled times it takes the largest.
    """

    shares: Array | None
    stencil: Stencil | None = None  #: takes values at the nodes to the points
    scales: Array = field(default_factory=lambda: np.ones(1))

    @classmethod
    def at_nodes(cls, grid: Grid, at: Array | None) -> tuple[Array, ValueNorm]:
        """Return the weights of a grid's nodes in the error, and the norm for values at them."""
        if at is None:
            return grid.volumes, cls(grid.volumes)
        stencil = grid.stencil(at)
        weights = np.bincount(stencil.nodes.ravel(), stencil.weights.ravel(), grid.size)
        return weights / at.shape[1], cls(None, stencil)

    @classmethod
    def at_points(cls, grid: Grid, at: Array | None) -> tuple[Array, ValueNorm]:
        """Return the points at which results are compared, and the norm for values at them."""
        x, shares = grid.random_points(POINTS) if at is None else (at, None)
        return x, cls(shares)

    def sizes(self, values: Array) -> Array:
        """Return the size at each time, without its scale."""
        if self.stencil is not None:
            values = self.stencil(values)
        if self.shares is None:
            sizes = np.abs(values).max(axis=-1)
        else:
            sizes = root_mean_square(values, self.shares)
        return np.atleast_2d(sizes).max(axis=1)

    def scaled_for(self, u: Array) -> ValueNorm:
        return replace(self, scales=time_scales(self.sizes(u)))

    def where_largest(self, values: Array, x: Array) -> Array:
        """Return the one of the points ``x`` at which the scaled values are largest."""
        return x[:, np.abs(self.scales[:, None, None] * values).max(axis=(0, 1)).argmax()]

    def __call__(self, values: Array) -> float:
        return float((self.scales * self.sizes(values)).max())
