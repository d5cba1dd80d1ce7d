"""Names in files that are not UTF-8.

The readers keep such bytes as private characters. Only names are then decoded, so binary files,
and files that include others, need no more than that.
"""

import re
from dataclasses import replace

from .._warnings import warn
from ..mesh.core.error import MeshError
from ..mesh.repair.raw import RawMesh

#: Python's stand-ins for bytes are no valid text, so they get characters for private use.
_KEPT = {0xDC00 + byte: 0xF700 + byte for byte in range(128, 256)}
_ESCAPED = {kept: escaped for escaped, kept in _KEPT.items()}
#: A no-break space of Windows that stands between plain characters is a space.
_NO_BREAK_SPACE = re.compile(r"(?<![^\x00-\x7f])\uf7a0+(?![^\x00-\x7f])")


def with_bytes_kept(data: bytes) -> str:
    """Decode UTF-8, and keep any other byte as a private character."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return _NO_BREAK_SPACE.sub(" ", data.decode(errors="surrogateescape").translate(_KEPT))


def with_names_decoded(mesh: RawMesh, content: bytes, encoding: str | None) -> RawMesh:
    """Decode the names of a mesh from a file with this ``content``, or else guess and warn."""
    tables = mesh.boundaries, mesh.subdomains, mesh.point_data, mesh.cell_data
    names = [name for group in (*tables, mesh.left_out, mesh.unread) for name in group]
    is_foreign = any(name != name.translate(_ESCAPED) for name in names)
    if not is_foreign and (encoding is None or mesh.deliberate):
        return mesh

    def decoded(name: str) -> str:
        raw = name.translate(_ESCAPED).encode(errors="surrogateescape")
        if raw.isascii() or not (is_foreign or raw in content):  # It was decoded in another way.
            return name
        try:
            return raw.decode(encoding) if encoding else raw.decode("cp1252", errors="replace")
        except UnicodeError:
            raise MeshError(f"The name {raw[:40]!r} is not in the encoding {encoding!r}.") from None

    if encoding is None:
        example = decoded(next(name for name in names if not name.isascii()))
        warn(
            f"The names in this file are not UTF-8, and were read as Windows-1252: {example!r}. "
            "Pass encoding= to say what they are, such as 'cp1252', 'gbk' or 'shift_jis'."
        )
    boundaries, subdomains, point_data, cell_data = (
        {decoded(name): values for name, values in table.items()} for table in tables
    )
    return replace(
        mesh,
        boundaries=boundaries,
        subdomains=subdomains,
        point_data=point_data,
        cell_data=cell_data,
        oriented=frozenset(map(decoded, mesh.oriented)),
        left_out=tuple(map(decoded, mesh.left_out)),
        unread=tuple(map(decoded, mesh.unread)),
    )
