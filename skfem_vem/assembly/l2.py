"""The L² projection onto a basis."""

from typing import Any

import numpy as np
from scipy.sparse import diags
from scipy.sparse.linalg import spsolve
from skfem import BilinearForm, LinearForm

from .._arrays import Array
from .._callbacks import evaluate
from .asm import asm


def l2_projection(basis: Any, given: Any, free: Array | None, dtype: Any) -> Array:
    """Project onto the unknowns ``free``, or all. ``given`` is as in scikit-fem's ``project``."""
    if not basis._view.stabilised:
        raise ValueError("Pure projections have a singular mass matrix; use the basis itself.")
    shapes = list({part.field: part.shape for part in basis._parts}.values())
    x = np.asarray(basis.global_coordinates())
    given = given(x) if callable(given) else given
    if len(shapes) == 1:
        given = [given]
    elif not isinstance(given, tuple | list) or len(given) != len(shapes):
        raise ValueError(f"Expected a tuple of {len(shapes)} functions, one for each field.")
    targets = tuple(evaluate(f, "The function", s, x) for f, s in zip(given, shapes, strict=True))
    dtype = np.result_type(*targets) if dtype is None else dtype

    def inner(first: Any, second: Any) -> Any:
        products = [np.asarray(a) * np.asarray(b) for a, b in zip(first, second, strict=True)]
        return sum(p.sum(axis=tuple(range(p.ndim - 2))) for p in products)

    n = len(shapes)
    mass = asm(BilinearForm(lambda *args: inner(args[:n], args[n:-1])), basis)
    load = asm(LinearForm(lambda *args: inner(args[-1].f, args[:-1]), dtype), basis, f=targets)
    free = np.arange(basis.N) if free is None else free
    # Derivative unknowns differ in scale from values by the size of their cells.
    scale = diags(mass.diagonal()[free] ** -0.5)
    u = np.zeros(basis.N, dtype)
    u[free] = scale @ spsolve((scale @ mass[free][:, free] @ scale).tocsc(), scale @ load[free])
    return u
