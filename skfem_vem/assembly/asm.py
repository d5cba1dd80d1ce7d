"""Assembly without padding."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import skfem
from skfem import BilinearForm, Functional, LinearForm
from skfem.assembly.form.coo_data import COOData

from .._arrays import Array, transposed
from .blocks import Block, CellBlock, View, projection
from .fields import Entry
from .padded import BlockBasis
from .probing import NotPointwise, Points, coefficients
from .sparse import Piece, triplets

_FORMS = {1: Functional, 2: LinearForm, 3: BilinearForm}


def asm(form: Any, *bases: Any, **keywords: Any) -> Any:
    """scikit-fem's ``asm``, by the fastest route.

    Over virtual elements the form runs a few times, however many unknowns the cells have, and
    no cell is padded. Anything that this route does not cover goes to scikit-fem.
    """
    if hasattr(form, "__code__"):
        form = _FORMS.get(form.__code__.co_argcount, lambda function: function)(form)
    if type(form) not in _FORMS.values() or "to" in keywords or not bases:
        return skfem.asm(form, *bases, **keywords)
    choices = [list(enumerate(b if isinstance(b, list) else [b])) for b in bases]
    terms = []
    for choice in product(*choices):
        idx, chosen = zip(*choice, strict=True)
        try:
            terms.append(_unpadded(form, chosen, {"idx": idx, **keywords}))
        except NotPointwise:
            terms.append(form.coo_data(*chosen, idx=idx, **keywords))
    return sum(terms[1:], terms[0]).todefault()


def _unpadded(form: Any, bases: tuple[Any, ...], keywords: dict[str, Any]) -> COOData:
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
        found = coefficients(form.form, [test._parts], points)
        indices, data = triplets(_vectors(found, test, points))
        return COOData(indices[:1], data.astype(form.dtype, copy=False), (test.N,), None)
    found = coefficients(form.form, [trial._parts, test._parts], points)
    indices, data = triplets(_matrices(found, trial, test, points))
    return COOData(indices, data.astype(form.dtype, copy=False), (test.N, trial.N), None)


def _share_points(trial: Any, test: Any) -> bool:
    if not (isinstance(trial, BlockBasis) and isinstance(test, BlockBasis) and trial.nelems):
        return False
    if trial._blocks is test._blocks:
        return True
    # Facet bases on opposite sides group their facets differently.
    return trial.mesh is test.mesh and all(
        np.array_equal(getattr(trial, name, None), getattr(test, name, None))
        for name in ("tind", "find", "X", "W")
    )


def _functional(form: Functional, basis: Any, points: Points) -> COOData:
    shape, other = points.shape, (points.shape[::-1] if len(set(points.shape)) > 1 else (1, -1))
    try:
        values, again = (np.asarray(form.form(points.parameters(s))) for s in (shape, other))
        values = np.broadcast_to(values, values.shape[:-2] + shape)
        if again.size > 1 and not np.allclose(values.ravel(), again.ravel(), rtol=1e-12, atol=0):
            raise NotPointwise
    except (ValueError, IndexError):
        raise NotPointwise from None
    dx = np.concatenate([block.dx.ravel() for block in basis._blocks])
    return COOData(np.array([]), np.array([values.reshape(*values.shape[:-2], -1) @ dx]), (), ())


def _on_block(coefficient: Array, points: Points, number: int, block: Block) -> Array:
    if coefficient.ndim == 0:
        return coefficient.reshape(1, 1)
    return coefficient[points.ends[number] : points.ends[number + 1]].reshape(block.dx.shape)


def _vectors(found: dict[tuple[Entry, ...], Array], basis: Any, points: Points) -> Iterator[Piece]:
    for number, block in enumerate(basis._blocks):
        for (entry,), coefficient in found.items():
            weights = _on_block(coefficient, points, number, block) * block.dx
            rows = block.numbers(entry[0])
            yield rows, rows[:, :1], transposed(weights[:, None] @ block.table(entry, basis._view))


def _matrices(
    found: dict[tuple[Entry, ...], Array], trial: Any, test: Any, points: Points
) -> Iterator[Piece]:
    for number, block in enumerate(trial._blocks):
        twin = block if test._blocks is trial._blocks else test._new_block(block.rows, block.batch)
        tables: dict[tuple[Entry, View], Array] = {}
        sums: dict[tuple[Any, Any], Array] = {}
        for (u, v), coefficient in found.items():
            local = _on_block(coefficient, points, number, block)
            if _is_orthonormal(block, u, v) and (local == local[:, :1]).all():
                term = _orthonormal_product(block, u, trial._view, v, test._view)
                term = term * (local[:, 0] * block.batch.area)[:, None, None]
            else:
                for owner, key in ((block, (u, trial._view)), (twin, (v, test._view))):
                    if key not in tables:
                        tables[key] = owner.table(*key)
                weighted = tables[u, trial._view] * (local * block.dx)[..., None]
                term = transposed(tables[v, test._view]) @ weighted
            pair = u[0], v[0]
            sums[pair] = sums[pair] + term if pair in sums else term
        for (column, row), entries in sums.items():
            yield twin.numbers(row), block.numbers(column), entries


def _is_orthonormal(block: Block, u: Entry, v: Entry) -> bool:
    """Whether the two entries are expanded in one basis that the quadrature keeps orthonormal."""
    element = u[0].element
    return (
        isinstance(block, CellBlock)
        and v[0].element is element
        and block.exactness >= 2 * element.k
    )


def _orthonormal_product(block: Any, u: Entry, u_view: View, v: Entry, v_view: View) -> Array:
    """The mean of u v over each cell, from their coefficients alone."""
    expansions = []
    for entry, view in ((u, u_view), (v, v_view)):
        polynomial = projection(block.space(entry[0].element), entry[1], view)
        columns, remainder = block.remainder(entry, view) or (np.arange(0), polynomial[:, :0])
        columns = np.concatenate([np.arange(polynomial.shape[1]), columns])
        expansions.append((columns, np.concatenate([polynomial, remainder], axis=1)))
    (u_columns, of_u), (v_columns, of_v) = expansions
    _, in_u, in_v = np.intersect1d(u_columns, v_columns, return_indices=True)
    return transposed(of_v[:, in_v]) @ of_u[:, in_u]
