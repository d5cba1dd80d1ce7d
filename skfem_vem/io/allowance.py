"""A limit on what a compressed file may inflate to."""

from ..mesh.core.error import MeshError

_AT_LEAST, _PER_BYTE = 2**27, 100


class Allowance:
    """128 MiB, and a hundred times the size of the file."""

    def __init__(self, size: int) -> None:
        self.left = self._whole = _AT_LEAST + _PER_BYTE * size

    def take(self, count: int, what: str) -> None:
        if count > self.left:
            raise MeshError(
                f"With {what} the file would inflate beyond {self._whole >> 20} MiB, the limit for "
                "one of its size. If it is sound, save it without compression."
            )
        self.left -= count
