"""Cells that are shifted copies of each other, and so share their projections."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._arrays import Array
from ...assembly.blocks import CellBlock, PieceBlock
from ...assembly.layout import Layout
from ...mesh.core.geometry import CellBatch
from .scheme import Scheme
from .series import BlockSeries

B = TypeVar("B", bound=BlockSeries)

#: Takes a batch to further numbers ``(ncells, m)``, of about size one, in which copies must agree.
Traits = Callable[[CellBatch], Array]

#: If copies have fewer quadrature points in all, a block of their own costs more than it saves.
_LEAST_POINTS = 4000
#: Positions count as equal within this share of the mesh's coordinates, which is their rounding.
_ROUNDING = 2.0**-44
#: A cell is a copy of no other if that rounding is more than this share of its size.
_NEGLIGIBLE = 1e-9
#: With more unknowns, a basis does not keep its projections beside the scheme's, to save memory.
_MOST_TO_KEEP = 20_000


def blocks_of(layout: Layout[CellBlock], scheme: Scheme) -> Iterator[CellBlock]:
    for block in layout.seen_as(scheme.view(layout.element.k)).blocks:
        yield block.twin(replace(block.batch)) if layout.count > _MOST_TO_KEEP else block


def series_of(
    layout: Layout[CellBlock],
    scheme: Scheme,
    make: Callable[[CellBlock], B],
    traits: Traits = lambda batch: np.empty((len(batch), 0)),
) -> list[B]:
    """Return what ``make`` gives for blocks that together have all cells of the layout.

    For a large class of congruent cells it is called once, and the result is repeated.
    """
    if not (classes := _classes(layout, traits)):
        return [make(block) for block in blocks_of(layout, scheme)]
    model = next(blocks_of(layout, scheme))

    def blocks(cells: Array) -> Iterator[CellBlock]:
        return (model.on(*batch) for batch in layout.batches(cells))

    found: list[B] = []
    for cells in classes:
        first = make(next(blocks(cells[:1])))
        found += [first.repeated(block, layout.component) for block in blocks(cells)]
    others = np.setdiff1d(layout.cells, np.concatenate(classes), assume_unique=True)
    if others.size:
        found += [make(block) for block in blocks(others)]
    return found


def _classes(layout: Layout[CellBlock], traits: Traits) -> list[Array]:
    """Return the cells of each class of congruent ones that is worth blocks of its own."""
    if not layout.blocks or isinstance(layout.blocks[0], PieceBlock):
        return []
    geometry, cells = layout.geometry, layout.cells
    least = _LEAST_POINTS / layout.blocks[0].dx.shape[1]
    sizes = np.unique(np.rint(1e6 * np.log(geometry.areas[cells])), return_counts=True)[1]
    if sizes.max() < least:
        return []
    steps = _ROUNDING * np.abs(geometry.p).max(axis=1)
    keys = np.empty(len(cells), dtype=np.int64)
    for block in layout.blocks:
        keys[block.rows] = _keys(block.on(block.rows, replace(block.batch)), steps, layout, traits)
    _, labels, counts = np.unique(keys, return_inverse=True, return_counts=True)
    order, ends = np.argsort(labels, kind="stable"), np.cumsum(counts)
    return [cells[order[ends[i] - counts[i] : ends[i]]] for i in np.flatnonzero(counts >= least)]


def _keys(block: CellBlock, steps: Array, layout: Layout[CellBlock], traits: Traits) -> Array:
    """Return for each cell a hash of all that its matrices depend on."""
    batch, points = block.batch, block.quadrature[0]
    # Some quadrature points tell how the cell is cut into triangles.
    few = points[..., :: max(1, points.shape[2] // batch.n)]
    positions = np.concatenate([batch.xy, few], axis=2) / steps[:, None, None]
    is_blurred = (np.ptp(positions[..., : batch.n], axis=2) < 1 / _NEGLIGIBLE).any(axis=0)
    signs = batch.normal_signs
    columns = [
        *positions,
        batch.geometry.vertex_sizes[batch.vertices] / steps.max(),
        signs if layout.element.normal_trace.count else np.zeros_like(signs),
        traits(batch) / _ROUNDING,
        ((1 + batch.cells) * is_blurred)[:, None],
    ]
    whole = np.rint(np.hstack(columns)).astype(np.int64)
    return whole @ np.random.default_rng(batch.n).integers(2**63, size=whole.shape[1])
