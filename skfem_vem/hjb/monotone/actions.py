"""The coefficients that a choice of controls gives at some nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..problems.coefficients import Coefficients
from ..problems.jets import jet_length, symmetric, upper_triangle


@dataclass(frozen=True, eq=False)
class Actions:
    """An action is the coefficients of one control, or a mean of those of several.

    The ``table`` has a column for each, with c, b, the upper triangle of A, and f. If a box of
    controls is unbounded, the controls themselves follow.
    """

    table: Array
    dimension: int

    @classmethod
    def of(cls, coefficients: Coefficients, count: int, controls: Sequence[Array] = ()) -> Actions:
        rows = coefficients.c, *coefficients.b, *coefficients.A, coefficients.f, *controls
        table = np.empty((len(rows), count))
        for target, row in zip(table, rows, strict=True):
            target[:] = row
        return cls(table, len(coefficients.b))

    @classmethod
    def joined(cls, parts: Sequence[Actions]) -> Actions:
        return cls(np.hstack([part.table for part in parts]), parts[0].dimension)

    def __getitem__(self, some: Array | slice) -> Actions:
        if isinstance(some, slice) or some.dtype == bool:
            return Actions(self.table[:, some], self.dimension)
        # Unlike an index, this keeps each row contiguous.
        return Actions(self.table.take(some, axis=1), self.dimension)

    def __setitem__(self, some: Array | slice, others: Actions) -> None:
        self.table[:, some] = others.table

    def copy(self) -> Actions:
        return Actions(self.table.copy(), self.dimension)

    def where(self, mask: Array, others: Actions) -> Actions:
        """Return the ``others`` where the mask is true, and these elsewhere."""
        return Actions(np.where(mask, others.table, self.table), self.dimension)

    def differ_from(self, others: Actions) -> Array:
        return np.asarray((self.table != others.table).any(axis=0))

    def mixed(self, shares: Array, others: Actions) -> Actions:
        """Return what quick switching gives, with these shares of the time for the ``others``."""
        return Actions((1 - shares) * self.table + shares * others.table, self.dimension)

    @property
    def c(self) -> Array:
        return self.table[0]

    @property
    def b(self) -> Array:
        return self.table[1 : 1 + self.dimension]

    @property
    def upper(self) -> Array:
        """Return the upper triangle of A."""
        return self.table[1 + self.dimension : jet_length(self.dimension)]

    @property
    def A(self) -> Array:
        return symmetric(self.upper, self.dimension)

    @property
    def diagonal(self) -> Array:
        return self.upper[[i == j for i, j in upper_triangle(self.dimension)]]

    @property
    def off_diagonal(self) -> Array:
        return self.upper[[i != j for i, j in upper_triangle(self.dimension)]]

    @property
    def f(self) -> Array:
        return self.table[jet_length(self.dimension)]

    @property
    def controls(self) -> Array:
        return self.table[jet_length(self.dimension) + 1 :]

    def terms(self, jets: Array) -> Array:
        """Return the terms whose sum is L u."""
        second = [1 if i == j else 2 for i, j in upper_triangle(self.dimension)]
        factors = np.array([-1, *[1] * self.dimension, *second])
        return factors[:, None] * self.table[: len(jets)] * jets

    def frequency(self, lengths: Array) -> Array:
        """Return how often the process covers such lengths ``(d, n or 1)`` in a unit of time."""
        return (np.abs(self.b) / lengths + self.diagonal / lengths**2).sum(axis=0)
