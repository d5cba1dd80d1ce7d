"""scikit-fem's ``DiscreteField`` arguments, put together from scalar entries."""

from collections.abc import Callable, Sequence

import numpy as np
from skfem import DiscreteField

from .._arrays import Array
from ..element.carriers import Derivative
from .layout import Part

#: One scalar that a form can read from its trial or test function.
Entry = tuple[Part, Derivative]


def entries_of(parts: Sequence[Part]) -> list[Entry]:
    return [(part, derivative) for part in parts for derivative in part.derivatives]


def tensors(
    parts: Sequence[Part],
    shape: tuple[int, ...],
    entry: Callable[[Part, Derivative], Array | float],
    dtype: np.dtype | type = float,
) -> list[list[Array]]:
    """For each field its value, gradient and perhaps Hessian, with the trailing axes ``shape``."""
    fields: dict[int, list[Array]] = {}
    for part in parts:
        orders = range(len(part.derivatives[-1]) + 1)
        if part.field not in fields:
            fields[part.field] = [np.zeros(part.shape + (2,) * o + shape, dtype) for o in orders]
        for derivative in part.derivatives:
            values = entry(part, derivative)
            for axes in {derivative, derivative[::-1]}:
                fields[part.field][len(axes)][part.index + axes] = values
    return list(fields.values())


def as_fields(fields: list[list[Array]]) -> tuple[DiscreteField, ...]:
    return tuple(DiscreteField(f[0], f[1], hess=f[2] if len(f) > 2 else None) for f in fields)
