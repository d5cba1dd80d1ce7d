"""Smooth functions on a box of controls, as Chebyshev and Fourier series in its fractions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import comb

import numpy as np
from numpy.polynomial import chebyshev

from ..._arrays import Array


@dataclass(frozen=True)
class Axis:
    """An axis has the first ``count`` Chebyshev polynomials, or Fourier modes if it ``wraps``.

    The number of Fourier modes is odd.
    """

    count: int
    wraps: bool

    @property
    def nodes(self) -> Array:
        """Return the fractions at which values determine the series."""
        if self.wraps:
            return np.arange(self.count) / self.count
        return (1 - np.cos(np.linspace(0, np.pi, self.count))) / 2

    def __call__(self, s: Array) -> Array:
        """Return the functions' values at the fractions ``s``, as ``(count, ...)``."""
        table = np.empty((self.count, *s.shape))
        table[0] = 1
        if self.count > 1 and self.wraps:
            table[1], table[2] = np.cos(2 * np.pi * s), np.sin(2 * np.pi * s)
            for i in range(3, self.count):
                table[i] = 2 * table[1] * table[i - 2]
                if i != 4:  # for sin 2φ, the term before is sin 0
                    table[i] -= table[max(i - 4, 0)]
        elif self.count > 1:
            table[1] = 2 * s - 1
            twice = 2 * table[1]
            for i in range(2, self.count):
                np.multiply(twice, table[i - 1], out=table[i])
                table[i] -= table[i - 2]
        return table

    @cached_property
    def derivatives(self) -> Array:
        """Return matrices ``(3, count, count)`` that differentiate the functions 0 to 2 times."""
        first = np.zeros((self.count, self.count))
        if self.wraps:
            cosines = np.arange(1, self.count, 2)
            first[cosines + 1, cosines] = np.pi * (cosines + 1)
            first -= first.T
        elif self.count > 1:
            first[:, :-1] = 2 * chebyshev.chebder(np.eye(self.count)).T
        return np.array([np.eye(self.count), first, first @ first])

    @property
    def to_bernstein(self) -> Array:
        s, degree = self.nodes, self.count - 1
        table = [comb(degree, i) * s**i * (1 - s) ** (degree - i) for i in range(self.count)]
        return np.linalg.solve(np.transpose(table), self(s).T)


@dataclass(frozen=True, eq=False)
class Expansion:
    """An expansion of r functions has ``terms`` ``(nterms, r)`` in a tensor product basis."""

    axes: tuple[Axis, ...]
    terms: Array

    @classmethod
    def through(cls, axes: Sequence[Axis], values: Array, tolerance: float) -> "Expansion | None":
        """Interpolate ``values`` ``(nnodes, r)``, or return ``None`` if the terms do not decay."""
        terms, kept = values.reshape(*(axis.count for axis in axes), -1), []
        for i, axis in enumerate(axes):
            terms = np.tensordot(np.linalg.inv(axis(axis.nodes).T), terms, (1, i))
            is_needed = np.abs(terms).reshape(axis.count, -1).max(axis=1) > tolerance
            count = int(np.flatnonzero(is_needed).max(initial=0)) + 1
            if axis.wraps and count % 2 == 0:  # a cosine comes with its sine
                count += 1
            kept.append(Axis(count, axis.wraps))
            if kept[-1].count > axis.count - 2:
                return None
            terms = np.moveaxis(terms[: kept[-1].count], 0, i)
        return cls(tuple(kept), terms.reshape(-1, values.shape[1]))

    def __call__(self, fractions: Array) -> Array:
        """Return the functions' values ``(n, r)`` at fractions ``(m, n)``."""
        tables = (axis(s) for axis, s in zip(self.axes, fractions, strict=True))
        products = reduce(lambda a, b: (a[:, None] * b).reshape(-1, a.shape[-1]), tables)
        return products.T @ self.terms

    @cached_property
    def bernstein(self) -> Array:
        """Return the coefficients ``(nterms, r)`` of polynomials in Bernstein's basis."""
        return reduce(np.kron, (axis.to_bernstein for axis in self.axes)) @ self.terms

    def combined(self, weights: Array, fractions: Array, orders: int, sums: int = 1) -> Array:
        """Evaluate each point's sum, with ``weights`` ``(r, n)``, at ``fractions`` ``(m, n)``.

        The result has an axis of length ``orders`` for the derivatives along each axis of the box.
        With several ``sums``, the functions are that many runs of r, which come last but one.
        """
        first, count = self.axes[0], weights.shape[1]
        # The longest product is the same for all points.
        terms = first.derivatives[:orders].swapaxes(1, 2) @ self.terms.reshape(first.count, -1)
        found = terms.swapaxes(1, 2).reshape(-1, first.count) @ first(fractions[0])
        found = np.einsum("arn,rn->an", found.reshape(-1, len(weights), count), weights)
        found = found.reshape(orders, -1, count)
        for axis, s in zip(self.axes[1:], fractions[1:], strict=True):
            table = axis(s)[None] if orders == 1 else axis.derivatives @ axis(s)
            found = np.einsum(
                "dkn,akrn->adrn", table, found.reshape(len(found), axis.count, -1, count)
            )
            found = found.reshape(-1, *found.shape[2:])
        return found.reshape(*[orders] * len(self.axes), sums, count)

    def derivatives(
        self, weights: Array, fractions: Array, sums: int = 1
    ) -> tuple[Array, Array, Array]:
        """Return values, gradients and Hessians of :meth:`combined`, ending in ``(sums, n)``."""
        found, once = self.combined(weights, fractions, 3, sums), np.eye(len(self.axes), dtype=int)
        return (
            found[(0,) * len(once)],
            found[tuple(once)],
            found[tuple(once[:, None] + once[..., None])],
        )
