"""Checks return their findings, and a public function turns them into warnings."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_LIBRARIES = "skfem_vem", "skfem", "functools", "contextlib"


@dataclass(frozen=True)
class Finding:
    """A check has found something that the user should be warned of."""

    topic: str  #: a call warns once of each topic, however many of its solves find it
    message: str
    category: type[Warning] = UserWarning
    is_of_resolution: bool = False  #: whether it says only that this mesh is too coarse


def without_resolution(findings: Iterable[Finding]) -> list[Finding]:
    """Return the findings that would hold on a finer mesh too."""
    return [finding for finding in findings if not finding.is_of_resolution]


@contextmanager
def reported() -> Iterator[list[Finding]]:
    """Yield a list for findings, and warn of them at the end, since they may explain an error."""
    findings: list[Finding] = []
    try:
        yield findings
    except Exception:
        warn_of(without_resolution(findings))
        raise
    warn_of(findings)


def warn_of(findings: Iterable[Finding]) -> None:
    """Warn of the earliest finding on each topic."""
    topics = set()
    for finding in findings:
        if finding.topic not in topics:
            topics.add(finding.topic)
            warn(finding.message, finding.category)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points to the user's line, and not to one inside a library."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
