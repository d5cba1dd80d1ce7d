"""Text as editors and other programs save it."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from .._arrays import Array
from ..mesh.core.error import MeshError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\r\n": "\n", "\r": "\n", "\u00a0": " ", "\u2212": "-", "\ufeff": "", "\x1a": ""}
# Fortran writes 1.5D-03, and drops the letter from three-digit exponents.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))")


def unwrapped(data: bytes) -> bytes:
    """Without a byte-order mark, and in UTF-8 if it was in UTF-16 or UTF-32."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    for name, pattern in (("utf-16-le", rb"(?:[\t-~]\0){8}"), ("utf-16-be", rb"(?:\0[\t-~]){8}")):
        if encoding is None and re.match(pattern, data):
            encoding = name
    if encoding is None:
        return data.removeprefix(codecs.BOM_UTF8)
    return data.decode(encoding, errors="replace").encode()


def beside(path: Path, name: str) -> bytes:
    """The content of a file to which the one at ``path`` refers."""
    with suppress(OSError, ValueError):
        if (other := path.parent / name.replace("\\", "/")).is_file():
            return unwrapped(other.read_bytes())
    raise MeshError(f"The file {name[:200]!r} that belongs to it is missing.")


def decoded(data: bytes) -> str:
    """With plain newlines. What is not UTF-8 is taken as Windows-1252; it can only be a name."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    for found, meant in _LOOKALIKES.items():
        text = text.replace(found, meant)
    return text


def without_comments(text: str, spared: str = '"[^"\\n]*"') -> str:
    """A # in what matches ``spared``, such as quotes, belongs to a name."""
    if not any(mark in text for mark in ("#", "%", "!", "//")):
        return text
    return re.sub(rf"(?m)({spared})|#.*|^[ \t]*(?:%[ %]|!|//).*", r"\1", text)


def rows(text: str) -> list[list[str]]:
    """The words of each line that is not blank or a comment."""
    return [words for line in without_comments(text).split("\n") if (words := line.split())]


def numbers(words: Sequence[str], what: str, dtype: type = float) -> Array:
    """``what`` names the words' role, for the error message."""
    try:
        return np.array(words, dtype=dtype)
    except (ValueError, OverflowError):
        values = np.empty(len(words))
    for i, word in enumerate(words):
        try:
            values[i] = float(_FORTRAN_EXPONENT.sub("e", word))
        except ValueError:
            raise MeshError(f"Expected a number in {what}, but found {word[:30]!r}.") from None
    return values if dtype is float else integers(values, what)


def integers(values: Array, what: str) -> Array:
    if values.dtype.kind == "f":
        whole = (np.abs(values) < 2**53) & (values == np.round(values))
        if not whole.all():
            raise MeshError(f"Expected an integer in {what}, but found {values[~whole][0]}.")
    return values.astype(np.int64)


def count(word: str | int | float, what: str) -> int:
    """A number of items from a header."""
    value = int(numbers([str(word)], f"the number of {what}", int)[0])
    if value < 0:
        raise MeshError(f"The number of {what} is negative.")
    return value


def require(claimed: int, held: int, what: str) -> None:
    if claimed > held:
        raise MeshError(
            f"The file is cut off, or its header is wrong: {claimed} {what} are announced, and "
            f"there is room for {held}."
        )


def coordinates(lines: Sequence[Sequence[str]]) -> Array:
    """Points ``(2 or 3, n)`` from one line each; further columns hold colours or weights."""
    width = min(3, max(map(len, lines), default=2))
    for number, line in enumerate(lines):
        if len(line) < max(width, 2):
            raise MeshError(f"Point {number} has too few coordinates.")
    return (
        numbers([word for line in lines for word in line[:width]], "the points")
        .reshape(-1, width)
        .T
    )


def formatted(values: Array, sizes: Array | int, prefix: str = "") -> str:
    """Lines of ``sizes`` numbers each, with all the digits that they need to be read back."""
    words = np.array(list(map(repr, np.ravel(values).tolist())), dtype=object)
    ends = np.arange(sizes, len(words) + 1, sizes) if isinstance(sizes, int) else np.cumsum(sizes)
    gaps = np.full(len(words), " ", dtype=object)
    gaps[ends - 1] = "\n" + prefix
    return (prefix + "".join(words + gaps)).removesuffix(prefix)
