"""The remaining formats, through meshio."""

import contextlib
import gzip
import io
import logging
import re
import tempfile
import warnings
import zlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh
from .allowance import Allowance
from .shapes import by_tag, from_blocks
from .text import decoded

logger = logging.getLogger(__name__)

#: The formats whose readers take an open file, each with its mode. They get an ``_EndingFile``,
#: since some never stop reading a file that is cut off.
_MODES = {"ansys": "rb", "avsucd": "r", "mdpa": "rb", "nastran": "r"}
_MODES |= {"netgen": "r", "permas": "r", "su2": "r", "tecplot": "r"}
#: The cell data in which meshio puts the number of each cell's group.
_TAGS = "medit:ref", "netgen:index", "su2:tag", "nastran:ref", "avsucd:material"


class _EndingFile(io.FileIO):
    """This file raises ``EOFError`` instead of reporting its end over and over."""

    _ends = 0

    def readinto(self, buffer: Any) -> int | None:
        size = super().readinto(buffer)
        self._ends = 0 if size else self._ends + 1
        if self._ends > 100:
            raise EOFError("the file is cut off")
        return size


def read(path: Path, data: bytes, own_suffixes: Iterable[str]) -> RawMesh:
    import meshio  # slow to import, and seldom needed
    from meshio._helpers import reader_map

    name = path.name.lower()
    known = meshio.extension_to_filetypes
    formats = [
        f for suffix in known if name.endswith(suffix) for f in known[suffix] if f in reader_map
    ]
    if not formats:
        suffixes = ", ".join(sorted({*own_suffixes, *known} - {".svg"}))
        raise MeshError(f"The extension {path.suffix!r} is not that of a mesh format: {suffixes}.")
    form = formats[0]
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source = path
        if name.endswith(".gz"):
            data, name = _inflated(data), name.removesuffix(".gz")
        # An XDMF file names others beside it.
        if (b"\0" not in data or name != path.name.lower()) and form != "xdmf":
            source, text = Path(folder, name), _tidied(decoded(data), form)
            _refuse_what_meshio_misreads(text, form)
            source.write_text(text, encoding="utf-8", newline="\n")
        try:
            with contextlib.redirect_stderr(printed), contextlib.redirect_stdout(printed):
                mesh = _converted(_call(reader_map[form], form, source))
        except ImportError as error:
            raise ImportError(f"Reading {path.name} needs `pip install {error.name}`.") from error
        except MeshError:
            raise
        except (Exception, SystemExit) as error:  # meshio fails in any way on a damaged file
            detail = f"{type(error).__name__}: {error}"[:200]
            raise MeshError(
                f"The file is cut off, damaged, or not {form} as meshio reads it ({detail})."
            ) from error
    if printed.getvalue():
        logger.info("meshio said: %s", printed.getvalue())
    return mesh


def _inflated(data: bytes) -> bytes:
    allowance = Allowance(len(data))
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            parts = []
            while part := file.read(2**20):
                allowance.take(len(part), "its text")
                parts.append(part)
    except (OSError, EOFError, zlib.error) as error:
        raise MeshError("The compressed file is cut off or damaged.") from error
    return b"".join(parts)


def _refuse_what_meshio_misreads(text: str, form: str) -> None:
    if form == "tecplot" and len(re.findall(r"(?im)^ZONE\b", text)) > 1:
        raise MeshError("The file has several zones, of which meshio would read only one.")
    if form == "mdpa":
        blocks = re.findall(r"(?s)Begin Nodes[^\n]*\n(.*?)End Nodes", text)
        tags = re.findall(r"(?m)^\d+", "".join(blocks))
        if len(blocks) > 1 or tags != [str(i + 1) for i in range(len(tags))]:
            raise MeshError("meshio would misread nodes that are not 1, 2, 3, ... in one block.")
    if form == "nastran":
        for line in re.findall(r"(?m)^GRID.*", text):
            width = 16 if line.startswith("GRID*") else 8
            system = (line + ",,").split(",")[2] if "," in line else line[8 + width : 8 + 2 * width]
            if system.strip() not in ("", "0"):
                raise MeshError("meshio would misread points in a local system of coordinates.")
        if re.search(r"(?im)^INCLUDE\b", text):
            raise MeshError("meshio would leave out the files that this one includes.")


def _tidied(text: str, form: str) -> str:
    if form == "dolfin-xml":
        return re.sub(r"<\?xml[^<>]*>", "", text).lstrip()
    text = re.sub(r"(?<![\w.])(\d*\.\d*|\d+)[dD](?=[+-]?\d+\b)", r"\1e", text)
    if form == "nastran":  # its columns have fixed widths
        return text if "BEGIN BULK" in text else f"BEGIN BULK\n{text}"
    return "".join(f"{line.strip()}\n" for line in text.expandtabs(1).split("\n") if line.strip())


def _call(reader: Any, form: str, source: Path) -> Any:
    if form not in _MODES:
        return reader(str(source))
    with io.BufferedReader(_EndingFile(source)) as binary:
        file = binary if _MODES[form] == "rb" else io.TextIOWrapper(binary, encoding="utf-8")
        if form == "netgen":
            from meshio.netgen._netgen import read_buffer as reader  # type: ignore[no-redef]
        return reader(file)


def _converted(found: Any) -> RawMesh:
    blocks = [(block.type, block.data) for block in found.cells]
    groups: dict[str, dict[int, Array]] = {
        name: {b: np.asarray(rows, dtype=int) for b, rows in enumerate(members) if rows is not None}
        for name, members in found.cell_sets.items()
    }
    for key in _TAGS:
        for number, tags in enumerate(found.cell_data.get(key, [])):
            for tag, rows in by_tag(np.asarray(tags)).items():
                if tag != "0":
                    groups.setdefault(tag, {})[number] = rows
    mesh, used = from_blocks(np.asarray(found.points, dtype=float).T, blocks, groups)
    cell_data = {
        n: np.concatenate([v[b] for b in used]) for n, v in found.cell_data.items() if used
    }
    point_data = {n: v for n, v in found.point_data.items() if len(v) == len(found.points)}
    named = mesh.boundaries | mesh.subdomains
    left_out = (*mesh.left_out, *(str(name) for name in found.point_sets if name not in named))
    unread = tuple(name for name in found.point_data if name not in point_data)
    return replace(
        mesh, point_data=point_data, cell_data=cell_data, left_out=left_out, unread=unread
    )
