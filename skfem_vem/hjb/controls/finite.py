"""The best of a finite set of controls."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array
from ..problems.coefficients import Coefficients
from ..problems.control_sets import as_array
from .cache import Cache
from .optimiser import Optimiser
from .pointwise import Linearisation, chunks, in_chunks

#: A later control must be better by more than rounding, so that ties always fall the same way.
_TIE = 1e-14
#: The controls are compared in groups of about this many pairs of a point and a control.
_GROUP = 2**17


class FiniteSearch(Optimiser):
    """This optimiser compares all the controls of a list."""

    @cached_property
    def _items(self) -> Array:
        return as_array(self.family.problem.controls)

    def on_block(
        self, cache: Cache, number: int, x: Array, jets: Array, source: Array | None = None
    ) -> Linearisation:
        def best(chunk: int, x: Array, jets: Array, source: Array | None) -> Linearisation:
            return self._best(x, jets, source, cache, (number, chunk))

        return in_chunks(best, x, jets, source)

    def _best(
        self,
        x: Array,
        jets: Array,
        source: Array | None,
        cache: Cache | None = None,
        key: Hashable = None,
    ) -> Linearisation:
        family, items = self.family, self.family.problem.controls

        def group(some: slice) -> Coefficients:
            def make() -> Coefficients:
                return _stacked([family.coefficients(x, a, pointwise=False) for a in items[some]])

            if cache is None:
                return make()
            size = (len(jets) + 1) * len(items[some]) * x.shape[1]
            return cache.get((key, some.start, family.lam is not None), x, size, make)

        if self.is_linear:
            only = np.broadcast_to(self._items, (*self._items.shape[:-1], x.shape[1]))
            return Linearisation.of(*family.scaled(group(slice(0, 1)), source), jets, only)
        groups = map(group, chunks(len(items), _GROUP // max(x.shape[1], 1)))
        best = self._best_of(groups, jets, source)
        return replace(best, controls=(self._items[..., best.controls[0]],))

    def _best_of(
        self, groups: Iterable[Coefficients], jets: Array, source: Array | None
    ) -> Linearisation:
        """Return F with the controls as indices, counted through all the stacked ``groups``."""
        family, sign = self.family, self.family.sign
        # With the factor γ, rounding is relative to the Hessian, and without it to the terms of F.
        size = None
        if family.lam is not None:
            size = np.abs(family.metric.of_jets[3:, 3:] @ jets[3:]).sum(axis=0)
        best, before = None, 0
        for group in groups:
            coefficients, gamma, epsilon = family.scaled(group, source)
            gains = sign * gamma * coefficients.defect(jets)
            slack = _TIE * (_size(coefficients, jets) if size is None else size)
            chosen = (gains >= gains.max(axis=0) - slack).argmax(axis=0)
            gamma, epsilon, gain, *row = _picked((gamma, epsilon, gains, *coefficients.row), chosen)
            rival = Linearisation(
                sign * gain, gamma * np.array(row), gamma, epsilon, (before + chosen,), 0 * chosen
            )
            best = rival if best is None else best.where(gain > sign * best.value + slack, rival)
            before += len(gains)
        assert best is not None
        return best


def _stacked(each: Sequence[Coefficients]) -> Coefficients:
    """Join the coefficients of several controls into arrays ``(ncontrols, npoints or 1)``."""

    def stack(arrays: Sequence[Array]) -> Array:
        return np.array(np.broadcast_arrays(*(np.reshape(array, -1) for array in arrays)))

    *A, b, c, f = zip(*(one.arrays for one in each), strict=True)
    drift = (
        stack([entry for one in b for entry in one])
        .reshape(len(each), len(b[0]), -1)
        .swapaxes(0, 1)
    )
    return Coefficients(tuple(map(stack, A)), drift, stack(c), stack(f))


def _size(coefficients: Coefficients, jets: Array) -> Any:
    pairs = zip(coefficients.row, jets, strict=True)
    return sum(np.abs(factor).max(axis=0) * np.abs(entry) for factor, entry in pairs)


def _picked(arrays: Sequence[Array], chosen: Array) -> list[Array]:
    """Return each point's entry for its ``chosen`` control; the arrays may be broadcast ones."""
    flat = chosen * len(chosen) + np.arange(len(chosen))

    def pick(array: Array) -> Array:
        if array.shape[-1] > 1:
            return array.take(flat)
        return array.take(chosen if array.size > 1 else 0 * chosen)

    return [pick(array) for array in arrays]
