"""Turn what a user's callback returns into an array of known shape."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._arrays import Array, format_point, has_masked, with_nans

#: A function of ``x`` (and perhaps more), or a constant that stands for one.
Callback = Callable[..., Any] | Any
#: The relative difference allowed between a callback's results, as it may use single precision.
SINGLE = 1e-5


class NotFinite(ValueError):
    """A callback gave NaN or infinity."""


def evaluate(callback: Callback, name: str, tensor: tuple[int, ...], x: Array) -> Array:
    """Evaluate ``callback`` at ``x``, to an array of shape ``tensor + x.shape[1:]``.

    The values are checked to be finite, and the array is read-only.
    """
    shape = tensor + x.shape[1:]
    if not callable(callback):
        return np.broadcast_to(checked(callback, name, tensor, x, x.shape[1:]), shape)

    def at(flat: Array) -> Array:
        return checked(called(callback, name, read_only(flat)), name, tensor, flat, flat.shape[1:])

    flat = x.reshape(len(x), -1)
    values = at(flat)
    constant = values.shape[-1] < flat.shape[1]
    if constant and not np.allclose(values, at(flat[:, -1:]), rtol=SINGLE, atol=0):
        raise not_pointwise(name)
    return np.broadcast_to(values, tensor + flat.shape[1:]).reshape(shape)


def evaluate_or_nan(callback: Callback, name: str, x: Array) -> Array:
    """Return the values ``(n,)`` of a function at points ``(d, n)``, where it may be undefined."""
    with np.errstate(all="ignore"):
        raw = called(callback, name, read_only(x)) if callable(callback) else callback
    return np.broadcast_to(
        checked(raw, name, (), x, x.shape[1:], must_be_finite=False), x.shape[1:]
    )


def called(callback: Callable[..., Any], name: str, *arguments: Any) -> Any:
    """Call ``callback``; if that fails, add a description of its arguments to the exception."""
    try:
        return callback(*arguments)
    except (ValueError, IndexError, TypeError) as error:
        rows = len(arguments[0]) if isinstance(arguments[0], np.ndarray) else 2
        if isinstance(error, IndexError) and rows != 2 and f"0 with size {rows}" in str(error):
            raise ValueError(
                f"{name} asks for a row that its arguments do not have ({error}). The domain has "
                f"dimension {rows}."
            ) from error
        given = ", ".join(map(_describe, arguments))
        note = (
            f"This came from {name}({given}). It must work on many points at once, and may "
            "return nested lists that mix numbers and arrays."
        )
        error.__notes__ = [*getattr(error, "__notes__", []), note]
        raise


def not_pointwise(name: str) -> ValueError:
    """Return the error for a callback whose value at one point depends on the other points."""
    return ValueError(
        f"The value of {name} at a point depends on which other points it is given. "
        "Does a sum, norm or maximum lack axis=0?"
    )


def checked(
    raw: Any,
    name: str,
    tensor: tuple[int, ...],
    x: Array,
    points: tuple[int, ...],
    context: Callable[[tuple[int, ...]], str] = lambda index: "",
    must_be_finite: bool = True,
) -> Array:
    """Convert a callback's result ``raw`` to an array, or raise an error that names the fault.

    The array has the axes ``tensor``, and then axes that broadcast to ``points``. ``context`` takes
    the index of a point to further text for the error message.
    """
    convert = _as_tensor_1d if len(x) == 1 else _as_tensor
    try:
        values = convert(raw, tensor, points)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must give numbers of shape {tensor + points}, or a constant of shape "
            f"{tensor}, but gave {_describe(raw)} for x of shape {x.shape}"
            f"{context((0,) * len(points))}."
            + (f" The domain has dimension {len(x)}." if tensor and len(x) != 2 else "")
        ) from None
    finite = np.isfinite(values)
    if must_be_finite and not finite.all():
        index = first_point(~finite.all(axis=tuple(range(len(tensor)))), points)
        where = format_point(at_point(x, points, index))
        fault = "masked" if has_masked(raw) else "NaN or infinite"
        raise NotFinite(f"{name} is {fault} at x = {where}{context(index)}.")
    return values


def at_point(values: Array, points: tuple[int, ...], index: tuple[Any, ...]) -> Array:
    """Return one point's entry of an array whose last axes broadcast to ``points``."""
    return np.broadcast_to(values, values.shape[: values.ndim - len(points)] + points)[
        (..., *index)
    ]


def first_point(mask: Any, points: tuple[int, ...]) -> tuple[int, ...]:
    """Return the index of the first true entry of a mask that broadcasts to ``points``."""
    return tuple(map(int, np.unravel_index(np.broadcast_to(mask, points).argmax(), points)))


def read_only(x: Array) -> Array:
    """Return a read-only view, so that a callback cannot change the quadrature points."""
    view = x.view()
    view.flags.writeable = False
    return view


def _as_tensor(raw: Any, tensor: tuple[int, ...], points: tuple[int, ...]) -> Array:
    """Return ``raw`` with the axes ``tensor``, and then axes that broadcast to ``points``."""
    if tensor and isinstance(raw, list | tuple):
        entries = list(_entries(raw, tensor, points))
        shape = tuple(
            m if any(entry.shape[axis] != 1 for entry in entries) else 1
            for axis, m in enumerate(points)
        )
        values = np.empty((len(entries), *shape), np.result_type(*entries))
        for i, entry in enumerate(entries):
            values[i] = entry
        return values.reshape(tensor + shape)
    values = np.asarray(with_nans(raw))
    if values.dtype != float:
        if values.dtype.kind not in "biufc":
            raise TypeError
        values = values.astype(np.result_type(values, float), copy=False)
    if values.shape == tensor + points:
        return values
    if values.ndim == 0 and values == 0:
        values = np.zeros(tensor)
    trailing = values.shape[len(tensor) :]
    trailing = (1,) * (len(points) - len(trailing)) + trailing
    fits = all(n in (1, m) for n, m in zip(trailing, points, strict=True))
    if values.shape[: len(tensor)] != tensor or not fits:
        raise ValueError
    return values.reshape(tensor + trailing)


def _as_tensor_1d(raw: Any, tensor: tuple[int, ...], points: tuple[int, ...]) -> Array:
    """Convert as :func:`_as_tensor` does, for a domain of dimension one.

    There a number, a vector and a matrix are the same, so any of them is accepted.
    """
    while isinstance(raw, list | tuple):
        (raw,) = raw
    while np.ndim(raw) > len(points):
        (raw,) = np.asanyarray(raw)
    values = _as_tensor(raw, (), points)
    return values.reshape(tensor + values.shape)


def _entries(raw: Any, tensor: tuple[int, ...], points: tuple[int, ...]) -> Iterator[Array]:
    """Yield the entries of a tensor that is given as nested lists, in row-major order."""
    if not tensor:
        yield _as_tensor(raw, tensor, points)
    elif not isinstance(raw, list | tuple):
        values = _as_tensor(raw, tensor, points)
        yield from (values[index] for index in np.ndindex(tensor))
    elif len(raw) != tensor[0]:
        raise ValueError
    else:
        for part in raw:
            yield from _entries(part, tensor[1:], points)


def is_single(raw: Any) -> bool:
    """Tell whether a result, or a non-constant part of it, has less than double precision."""
    if isinstance(raw, list | tuple):
        return any(map(is_single, raw))
    return getattr(raw, "dtype", None) in (np.float32, np.float16) and np.size(raw) > 1


def _describe(raw: Any) -> str:
    if isinstance(raw, list | tuple):
        return "[" + ", ".join(map(_describe, raw[:4])) + (", ...]" if len(raw) > 4 else "]")
    if isinstance(raw, np.ndarray):
        return f"an array of shape {raw.shape}"
    return repr(raw)
