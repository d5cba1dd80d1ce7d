"""The data on the nodes and elements of a Gmsh file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..mesh.core.error import MeshError
from .allowance import Allowance
from .shapes import Tags
from .stream import Stream
from .text import count, integers


class View(NamedTuple):
    name: str
    step: int
    tags: Array
    values: Array  #: ``(ntags, ncomponents)``


def read_view(stream: Stream, is_binary: bool) -> View:
    """Read a view: three lists as text, of strings, reals and integers, and then the values."""
    lists = []
    for _ in range(3):
        lines: list[str] = []
        for _ in range(count(stream.line(), "tags of a view")):
            lines.append(stream.line())
            if not lines[-1]:
                raise MeshError("The file is cut off in a view.")
        lists.append(lines)
    name = "".join(lists[0][:1]).strip('"')
    if len(lists[2]) < 3:
        raise MeshError(f"The view {name!r} does not say how many values it has.")
    what = f"the view {name!r}"
    step, width, rows = (count(word, what) for word in lists[2][:3])
    if not 0 < width < 2**16:
        raise MeshError(f"The view {name!r} announces {width} components.")
    # The format's description gives the tags eight bytes, and Gmsh itself four.
    is_short = (
        not is_binary or bytes(stream.ahead(rows * (4 + 8 * width))[:8]).lstrip()[:2] == b"$E"
    )
    tags, *columns = stream.records(rows, ["i4" if is_short else "i8"] + ["f8"] * width, what)
    return View(name, step, integers(tags, what), np.transpose(columns))


def data_of(views: Sequence[View], tags: Array, item: str) -> dict[str, Array]:
    """Return the views' values by name, in the order of ``tags``, with NaN where none is given.

    A view with several steps appears as its last step, and each step also as ``name:step``.
    """
    if not views:
        return {}
    find = Tags(tags, item).find
    steps: dict[str, dict[int, Array]] = {}
    allowance = Allowance(8 * len(tags) + sum(view.values.nbytes for view in views))
    for name, step, own, values in views:
        if not ((places := find(own)) >= 0).any():  # it is on lines alone
            continue
        known = steps.setdefault(name, {})
        if step not in known:
            allowance.take(8 * len(tags) * values.shape[1], f"the view {name!r}")
            known[step] = np.full((len(tags), values.shape[1]), np.nan)
        if known[step].shape[1] != values.shape[1]:
            raise MeshError(f"Two views are named {name!r}.")
        known[step][places[places >= 0]] = values[places >= 0]
    data = {name: known[max(known)] for name, known in steps.items()}
    data |= {
        f"{n}:{s}": v for n, known in steps.items() for s, v in known.items() if len(known) > 1
    }
    return {name: values[:, 0] if values.shape[1] == 1 else values for name, values in data.items()}
