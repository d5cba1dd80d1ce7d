"""Assembly without padding."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import skfem
from skfem import BilinearForm, Functional, LinearForm

from .._arrays import Array, transposed
from .blocks import Block, CellBlock, View
from .fields import Entry
from .padded import BlockBasis
from .probing import NotPointwise, Points, coefficients
from .sparse import Piece, summed

_FORMS = {1: Functional, 2: LinearForm, 3: BilinearForm}
_Found = dict[tuple[Entry, ...], Array]


def asm(form: Any, *bases: Any, **keywords: Any) -> Any:
    """scikit-fem's ``asm``, by the fastest route.

    Over virtual elements the form runs a few times, however many unknowns the cells have, and
    no cell is padded. Anything that this route does not cover goes to scikit-fem.
    """
    if hasattr(form, "__code__"):
        form = _FORMS.get(form.__code__.co_argcount, lambda function: function)(form)
    choices = [b if isinstance(b, list) else [b] for b in bases]
    one_size = all(len({getattr(b, "N", None) for b in options}) == 1 for options in choices)
    if type(form) not in _FORMS.values() or "to" in keywords or not bases or not one_size:
        return skfem.asm(form, *bases, **keywords)
    terms = []
    for choice in product(*map(enumerate, choices)):
        idx, chosen = zip(*choice, strict=True)
        try:
            terms.append(_unpadded(form, chosen, {"idx": idx, **keywords}))
        except NotPointwise:
            terms.append(form.assemble(*chosen, idx=idx, **keywords))
    return sum(terms[1:], terms[0])


def _unpadded(form: Any, bases: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    trial, test = bases[0], bases[-1]
    if len(bases) > (2 if isinstance(form, BilinearForm) else 1) or not _share_points(trial, test):
        raise NotPointwise
    try:
        points = Points(trial, keywords)
    except ValueError:  # scikit-fem has the message for a keyword of the wrong shape
        raise NotPointwise from None
    if isinstance(form, Functional):
        return _functional(form, trial, points)
    if isinstance(form, LinearForm):
        return _vector(coefficients(form.form, [test._parts], points), test, points, form.dtype)
    found = coefficients(form.form, [trial._parts, test._parts], points)
    matrix = summed(_matrices(found, trial, test, points), (test.N, trial.N))
    return matrix.astype(form.dtype, copy=False)


def _share_points(trial: Any, test: Any) -> bool:
    if not (isinstance(trial, BlockBasis) and isinstance(test, BlockBasis) and trial.nelems):
        return False
    # Facet bases on opposite sides group their facets differently.
    return trial.mesh is test.mesh and all(
        np.array_equal(getattr(trial, name, ()), getattr(test, name, ()))
        for name in ("tind", "find", "X", "W")
    )


def _functional(form: Functional, basis: Any, points: Points) -> Any:
    try:
        values, again = (np.asarray(form.form(points.parameters(s))) for s in (False, True))
        values = np.broadcast_to(values, values.shape[:-2] + points.shape)
        expected = points.sample(values.reshape(*values.shape[:-2], -1))
        if not np.allclose(expected, again, rtol=1e-12, atol=0):
            raise NotPointwise
    except (ValueError, IndexError):
        raise NotPointwise from None
    dx = np.concatenate([block.dx.ravel() for block in basis._blocks])
    return values.reshape(*values.shape[:-2], -1) @ dx


def _on_block(coefficient: Array, points: Points, number: int, block: Block) -> Array:
    if coefficient.ndim == 0:
        return coefficient.reshape(1, 1)
    return coefficient[points.ends[number] : points.ends[number + 1]].reshape(block.dx.shape)


def _vector(found: _Found, basis: Any, points: Points, dtype: Any) -> Array:
    vector = np.zeros(basis.N, np.result_type(float, *found.values()))
    for number, block in enumerate(basis._blocks):
        for (entry,), coefficient in found.items():
            weights = _on_block(coefficient, points, number, block) * block.dx
            local = weights[:, None] @ block.table(entry, basis._view)
            np.add.at(vector, block.numbers(entry[0]).ravel(), local.ravel())
    return vector.astype(dtype, copy=False)


def _matrices(found: _Found, trial: Any, test: Any, points: Points) -> Iterator[Piece]:
    for number, block in enumerate(trial._blocks):
        twin = block if test._blocks is trial._blocks else test._new_block(block.rows, block.batch)
        tables: dict[tuple[Entry, View], Array] = {}
        sums: dict[tuple[Any, Any], Array] = {}
        for (u, v), coefficient in found.items():
            local, term = _on_block(coefficient, points, number, block), None
            if isinstance(block, CellBlock) and (local == local[:, :1]).all():
                term = block.product(u, trial._view, v, test._view, local[:, 0])
            if term is None:
                for owner, key in ((block, (u, trial._view)), (twin, (v, test._view))):
                    if key not in tables:
                        tables[key] = owner.table(*key)
                weighted = tables[u, trial._view] * (local * block.dx)[..., None]
                term = transposed(tables[v, test._view]) @ weighted
            pair = u[0], v[0]
            sums[pair] = sums[pair] + term if pair in sums else term
        for (column, row), entries in sums.items():
            yield twin.numbers(row), block.numbers(column), entries
