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

#: Takes a batch to whatever else its cells must agree in, ``(ncells, m)``, of about the size one.
Traits = Callable[[CellBatch], Array]

#: With fewer quadrature points, a block of their own costs the copies more than it saves.
_WORTHWHILE = 4000
#: Positions count as equal within this share of the mesh's coordinates, which is their rounding,
#: provided that is below the second share of the cell.
_ROUNDING, _NEGLIGIBLE = 2.0**-44, 1e-9
_LARGE = 20_000


def blocks_of(layout: Layout[CellBlock], scheme: Scheme) -> Iterator[CellBlock]:
    for block in layout.seen_as(scheme.view(layout.element.k)).blocks:
        # A large basis is not to keep its projections beside our copies.
        yield block.twin(replace(block.batch)) if layout.count > _LARGE else block


def series_of(
    layout: Layout[CellBlock],
    scheme: Scheme,
    make: Callable[[CellBlock], B],
    traits: Traits = lambda batch: np.empty((len(batch), 0)),
) -> list[B]:
    """What ``make`` gives for blocks that together have all cells of the layout."""
    if not (classes := _classes(layout, traits)):
        return [make(block) for block in blocks_of(layout, scheme)]
    model, found = next(blocks_of(layout, scheme)), list[B]()

    def blocks(cells: Array) -> Iterator[CellBlock]:
        return (model.on(*batch) for batch in layout.batches(cells))

    for cells in classes:
        first = make(next(blocks(cells[:1])))
        found += [first.repeated(block, layout.component) for block in blocks(cells)]
    others = np.setdiff1d(layout.cells, np.concatenate(classes), assume_unique=True)
    return found + [make(block) for block in (blocks(others) if others.size else ())]


def _classes(layout: Layout[CellBlock], traits: Traits) -> list[Array]:
    if not layout.blocks or isinstance(layout.blocks[0], PieceBlock):
        return []
    geometry, cells = layout.geometry, layout.cells
    least = _WORTHWHILE / layout.blocks[0].dx.shape[1]
    sizes = np.unique(np.rint(1e6 * np.log(geometry.areas[cells])), return_counts=True)[1]
    if sizes.max() < least:
        return []
    steps, keys = _ROUNDING * np.abs(geometry.p).max(axis=1), np.empty(len(cells), dtype=np.int64)
    for block in layout.blocks:
        keys[block.rows] = _keys(block.on(block.rows, replace(block.batch)), steps, layout, traits)
    _, labels, counts = np.unique(keys, return_inverse=True, return_counts=True)
    order, ends = np.argsort(labels, kind="stable"), np.cumsum(counts)
    return [cells[order[ends[i] - counts[i] : ends[i]]] for i in np.flatnonzero(counts >= least)]


def _keys(block: CellBlock, steps: Array, layout: Layout[CellBlock], traits: Traits) -> Array:
    """A hash of all that a cell's matrices depend on."""
    batch, points = block.batch, block.quadrature[0]
    # Some quadrature points tell how the cell is cut into triangles.
    few = points[..., :: max(1, points.shape[2] // batch.n)]
    positions = np.concatenate([batch.xy, few], axis=2) / steps[:, None, None]
    is_blurred = (np.ptp(positions[..., : batch.n], axis=2) < 1 / _NEGLIGIBLE).any(axis=0)
    columns = [
        *positions,
        batch.geometry.vertex_sizes[batch.vertices] / steps.max(),
        batch.normal_signs * bool(layout.element.normal_trace.count),
        traits(batch) / _ROUNDING,
        ((1 + batch.cells) * is_blurred)[:, None],
    ]
    whole = np.rint(np.hstack(columns)).astype(np.int64)
    return whole @ np.random.default_rng(batch.n).integers(2**63, size=whole.shape[1])
