"""Optional dependencies."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import ``module``, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}: run `pip install {package}`, or install skfem-vem "
            f"with its extra [{extra}]."
        ) from error


class _NoBar:
    def __enter__(self) -> "_NoBar":
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def update(self) -> None:
        pass

    def set_postfix_str(self, text: str, refresh: bool) -> None:
        pass


def progress_bar(shown: bool, title: str, total: int | None = None) -> Any:
    """Return a tqdm bar, which suits notebooks and terminals, or else a silent stand-in."""
    if not shown:
        return _NoBar()
    return require("tqdm.auto", "progress", "A progress bar").tqdm(desc=title, total=total)
