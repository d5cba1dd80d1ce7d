"""The data arrays of VTK's XML files: text, base64 or raw, and perhaps compressed."""

import base64
import binascii
import lzma
import re
import zlib
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from .._arrays import Array
from ..mesh.core.error import MeshError
from .allowance import Allowance
from .text import count, numbers, require, without_comments

NAMES = {"f4": "Float32", "f8": "Float64"} | {
    f"{kind[0].lower()}{size}": f"{kind}{8 * size}"
    for kind in ("Int", "UInt")
    for size in (1, 2, 4, 8)
}
_TYPES = {name.lower(): dtype for dtype, name in NAMES.items()}
_DECOMPRESSORS: dict[str, Any] = {
    "vtkzlibdatacompressor": zlib.decompressobj,
    "vtklzmadatacompressor": lambda: lzma.LZMADecompressor(memlimit=2**28),
}


class Arrays:
    """This class reads the arrays below ``root``, whose tags and attribute names are lower case."""

    def __init__(
        self, root: Element, appended: bytes, base64_appended: bool, allowance: Allowance
    ) -> None:
        self._allowance = allowance
        self._appended, self._base64 = appended, base64_appended
        self._order = ">" if root.get("byte_order", "").lower() == "bigendian" else "<"
        self._header = np.dtype(
            self._order + ("u8" if "64" in root.get("header_type", "") else "u4")
        )
        self._compressor = root.get("compressor", "").lower()
        offsets = {count(e.attrib["offset"], "bytes") for e in root.iter() if "offset" in e.attrib}
        starts = sorted(offsets)
        self._ends = dict(zip(starts, [*starts[1:], len(appended)], strict=False))

    @staticmethod
    def is_numeric(element: Element) -> bool:
        return element.get("type", "").lower() in _TYPES

    def __call__(self, element: Element, rows: int | None) -> Array:
        """Read an array ``(rows, components)``; no more than the announced rows are inflated."""
        what = f"the array {element.get('name', '')!r}"
        if not self.is_numeric(element):
            raise MeshError(f"The type {element.get('type')!r} of {what} is not supported.")
        dtype, form = _TYPES[element.attrib["type"].lower()], element.get("format", "ascii").lower()
        text = " ".join([element.text or "", *(child.tail or "" for child in element)])
        components = count(element.get("numberofcomponents") or 1, "components")
        if form == "ascii":
            values = numbers(
                without_comments(text).split(),
                what,
                {"f": float, "i": int, "u": np.uint64 if dtype == "u8" else int}[dtype[0]],
            )
        else:
            if form == "appended":
                start = count(element.get("offset", ""), "bytes")
                stored = self._appended[start : self._ends[start]]
                stored = _from_base64(stored.partition(b"<")[0]) if self._base64 else stored
            else:
                stored = _from_base64(text.encode())
            payload = self._payload(
                stored, what, None if rows is None else rows * components * int(dtype[1])
            )
            values = np.frombuffer(
                payload, self._order + dtype, len(payload) // int(dtype[1])
            ).astype(dtype)
        if not 0 < components < 2**31 or len(values) % components:
            raise MeshError(
                f"The {len(values)} numbers of {what} do not make rows of {components}."
            )
        return values.reshape(-1, components)

    def _integers(self, stored: bytes, number: int, what: str) -> list[int]:
        require(number * self._header.itemsize, len(stored), f"header bytes of {what}")
        return np.frombuffer(stored, self._header, number).tolist()

    def _payload(self, stored: bytes, what: str, most: int | None) -> bytes:
        # The header starts with the number of bytes or, if they are compressed, of blocks.
        (first,) = self._integers(stored, 1, what)
        width = self._header.itemsize
        if not self._compressor:
            require(first, len(stored) - width, f"bytes of {what}")
            self._allowance.take(first, what)
            return stored[width : width + first]
        if self._compressor not in _DECOMPRESSORS:
            raise MeshError(f"The compressor {self._compressor} is not supported; use zlib.")
        _, full, last, *sizes = self._integers(stored, 3 + first, what)
        position, blocks = (3 + first) * width, []
        require(sum(sizes), len(stored) - position, f"bytes of {what}")
        total = (first - 1) * full + (last or full) if first else 0
        if most is not None and total > most:
            raise MeshError(f"The file announces {most} bytes for {what}, but holds {total}.")
        self._allowance.take(total, what)
        for number, size in enumerate(sizes, start=1):
            expected = last if number == first and last else full
            decompressor = _DECOMPRESSORS[self._compressor]()
            try:
                blocks.append(
                    decompressor.decompress(
                        stored[position : position + size], min(expected + 1, 2**62)
                    )
                )
            except (zlib.error, lzma.LZMAError) as error:
                raise MeshError(f"The compressed data of {what} is damaged.") from error
            if len(blocks[-1]) != expected or not decompressor.eof:
                raise MeshError(f"The compressed data of {what} does not have the announced size.")
            position += size
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    # Header and data may be encoded one after the other, each with its own padding.
    try:
        return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))
    except binascii.Error as error:
        raise MeshError("A base64 array is cut off or damaged.") from error


def encoded(values: Array) -> str:
    """Encode an array as base64 text, zlib-compressed and with 64-bit little-endian headers."""
    raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
    packed = zlib.compress(raw, 1)
    header = np.array([1, len(raw), len(raw), len(packed)], dtype="<u8")
    return (base64.b64encode(header.tobytes()) + base64.b64encode(packed)).decode()
