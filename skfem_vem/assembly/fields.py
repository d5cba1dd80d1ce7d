"""scikit-fem's ``DiscreteField`` arguments, put together from scalar entries."""

from collections.abc import Callable, Sequence

import numpy as np
from skfem import DiscreteField

from .._arrays import Array
from ..element.carriers import Derivative
from .components import Component

#: One scalar that a form can read from its trial or test function.
Entry = tuple[Component, Derivative]


def entries_of(components: Sequence[Component]) -> list[Entry]:
    return [
        (component, derivative) for component in components for derivative in component.derivatives
    ]


def tensors(
    components: Sequence[Component],
    shape: tuple[int, ...],
    entry: Callable[[Component, Derivative], Array | float],
    dtype: np.dtype | type = float,
) -> list[list[Array]]:
    """Return each field's value, gradient and perhaps Hessian, with the trailing axes ``shape``."""
    fields: dict[int, list[Array]] = {}
    for component in components:
        orders = range(len(component.derivatives[-1]) + 1)
        if component.field not in fields:
            fields[component.field] = [
                np.zeros(component.shape + (2,) * o + shape, dtype) for o in orders
            ]
        for derivative in component.derivatives:
            values = entry(component, derivative)
            for axes in {derivative, derivative[::-1]}:
                fields[component.field][len(axes)][component.index + axes] = values
    return list(fields.values())


def as_fields(
    components: Sequence[Component], fields: list[list[Array]]
) -> tuple[DiscreteField, ...]:
    names = {component.field: component.element.field_names for component in components}
    pairs = zip(names.values(), fields, strict=True)
    return tuple(DiscreteField(**dict(zip(*pair, strict=False))) for pair in pairs)


def fields_of(
    components: Sequence[Component],
    shape: tuple[int, ...],
    entry: Callable[[Component, Derivative], Array | float],
    dtype: np.dtype | type = float,
) -> tuple[DiscreteField, ...]:
    return as_fields(components, tensors(components, shape, entry, dtype))
