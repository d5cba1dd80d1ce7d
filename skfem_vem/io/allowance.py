"""A limit on what a compressed file may inflate to."""

from ..mesh.core.error import MeshError

_AT_LEAST = 2**27
_PER_BYTE = 100


class Allowance:
    """A file may inflate to 128 MiB plus a hundred times its own size."""

    def __init__(self, size: int) -> None:
        self.left = self._whole = _AT_LEAST + _PER_BYTE * size

    def take(self, count: int, what: str) -> None:
        if count > self.left:
            raise MeshError(
                f"With {what} the file would inflate beyond {self._whole >> 20} MiB, the limit for "
                "one of its size. If it is sound, save it without compression."
            )
        self.left -= count
