"""Writes docs/gallery.md: every problem with a known answer, from its domain and rtol alone.

With words as arguments it solves only the problems whose names have one, and keeps the others.
"""

import re
import sys
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from problems import CASES, CORNERS, DRIFT, WALLS

DOCS = Path(__file__).parents[1] / "docs"
SECTIONS = {
    "Corners, jumps and units": CORNERS,
    "Drift and little noise": DRIFT,
    "Walls, stopping and options": WALLS,
}
INTRODUCTION = """# Gallery

Each problem is solved by [`solve_to_tolerance`](tolerance.md) from its domain and `rtol=1e-3`
alone. Errors are relative to u. Where u is known only at some points, they are passed as `at`,
and the picture may be off far from them.
A figure after ± is how well the right value is known. The times are for one core of an AMD EPYC
virtual machine.

`make gallery` writes this page, from the problems in `benchmarks/problems.py`.
"""
HEAD = "| Problem | Value | Error | Estimate | Scheme | Unknowns | Seconds |\n" + "|---" * 7 + "|"


def picture(solution, path):
    figure, ax = plt.subplots(figsize=(3, 2.3), layout="constrained")
    width, height = solution.basis.mesh.p.max(axis=1) - solution.basis.mesh.p.min(axis=1)
    solution.plot(ax).set_aspect("equal" if 0.4 < width / height < 2.5 else "auto")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=80, bbox_inches="tight")
    plt.close(figure)


def row(name):
    case, began = CASES[name], time.perf_counter()
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        solution = case.solved()
    seconds, size = time.perf_counter() - began, case.size(solution)
    image = f"images/gallery/{'-'.join(re.findall('[a-z0-9]+', name.lower()))}.png"
    picture(solution, DOCS / image)
    error = f"{case.error(solution) / size:.1e}"
    error += f" ± {case.known_to / size:.0e}" if case.known_to > 5e-5 * size else ""
    estimate = f"{solution.error / size:.1e}" + ", with a warning" * bool(told)
    work = f"{solution.scheme} | {solution.basis.N:,} | {seconds:.1f}"
    return f"| {name} | ![]({image}) | {error} | {estimate} | {work} |"


def write(name, line):
    page = DOCS / "gallery.md"
    lines = page.read_text("utf-8").splitlines() if page.exists() else []
    rows = {old.split(" | ")[0][2:]: old for old in lines} | {name: line}
    tables = (
        "\n".join([f"\n## {title}\n", HEAD, *(rows[name] for name in cases if name in rows), ""])
        for title, cases in SECTIONS.items()
    )
    page.write_text(INTRODUCTION + "".join(tables), "utf-8")


if __name__ == "__main__":
    for name in CASES:
        if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
            write(name, line := row(name))
            print(line, flush=True)
