"""Time skfem-vem and its peers in one run, on the same input and number of threads.

usage: python benchmarks/run.py [--threads N] [GROUP ...]
"""

import argparse
import os
import tempfile
from functools import cache
from pathlib import Path

from measure import measure

OUTPUT = Path("output")


@cache
def timed(name, **arguments):
    return measure(name, OPTIONS.threads, **arguments)[0]


def ngsolve(n, k):
    return timed("peers.ngsolve", n=n, k=k, penalty={2: 2, 4: 8}.get(k, k * k / 2))


def ours(n, k, family="triangles", **arguments):
    return timed("ours.example2", family=family, n=n, k=k, **arguments)


def row(work, first, second, target, met, errors_agree):
    """``met`` takes the second's time over the first's."""
    ratio = second["seconds"] / first["seconds"]
    sides = [
        f"{r['seconds']:.3g} s, {r['megabytes']:.0f} MB, {r['error']:.2e}" for r in (first, second)
    ]
    verdict = "ERRORS DIFFER" if not errors_agree else "met" if met(ratio) else "missed"
    print(f"| {work} | {sides[0]} | {sides[1]} | {ratio:.2f} | {target}: {verdict} |", flush=True)


def hjb():
    peer = ngsolve(256, 2)
    for name, least, found in [
        ("PARDISO", 10, ours(256, 2)),
        ("SciPy", 6, ours(256, 2, scipy_only=True)),
    ]:
        row(
            f"Example 2, 1/h = 256, k = 2, {name} / NGSolve P2",
            *(found, peer, f"≥ {least}, under 1.5 GB"),
            lambda ratio, least=least, found=found: ratio >= least and found["megabytes"] < 1500,
            found["error"] <= peer["error"],
        )


def accuracy():
    found, peer = ours(27, 4), ngsolve(32, 4)
    agree = max(found["error"], peer["error"]) <= 2.5e-4
    row("E2 ≤ 2.5e-4, degree 4 / NGSolve", found, peer, "≥ 3", lambda ratio: ratio >= 3, agree)

    def quickest(results):
        return min((r for r in results if r["error"] <= 1e-6), key=lambda r: r["seconds"])

    found = quickest(ours(n, k, "squares") for n, k in [(6, 8), (4, 9), (3, 10), (2, 12)])
    peer = quickest(ngsolve(n, k) for n, k in [(6, 8), (4, 9), (3, 10), (2, 12), (1, 15), (1, 16)])
    row("E2 ≤ 1e-6, best degree / NGSolve", found, peer, "> 1", lambda ratio: ratio > 1, True)


def assembly():
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/voronoi.vtu"
        timed("ours.voronoi", path=path)
        for k in (1, 2, 3):
            found, peer = (
                timed(name, path=path, k=k) for name in ("ours.matrix", "peers.pypolydim")
            )
            agree = found["error"] < 3 * peer["error"]
            row(
                f"Poisson matrix, k = {k} / pypolydim",
                found,
                peer,
                "≥ 2",
                lambda ratio: ratio >= 2,
                agree,
            )
        plate = timed("ours.matrix", path=path, k=2, plate=True)
        row(
            "Plate matrix, k = 2 / pypolydim, k = 3",
            plate,
            peer,
            "≥ 1",
            lambda ratio: ratio >= 1,
            plate["error"] < 1e-3,
        )
        plain, padded = (
            timed("ours.matrix", path=path, k=2, extra_polygon=extra) for extra in (False, True)
        )
        row(
            "Poisson matrix, k = 2 / with a 40-gon",
            *(plain, padded, "≤ 1.3, memory too"),
            lambda ratio: max(ratio, padded["megabytes"] / plain["megabytes"]) <= 1.3,
            padded["error"] < 2 * plain["error"],
        )


def forms():
    for elastic, name in enumerate(["Laplacian", "Elasticity"]):
        stock = timed("ours.assembled", family="stock", elastic=elastic)
        for family in ("triangles", "voronoi"):
            found = timed("ours.assembled", family=family, elastic=elastic)
            agree = max(found["error"], stock["error"]) < 1e-8
            work = f"{name}, form.assemble, k = 2, {family} / stock P2"
            row(work, found, stock, "≥ 1", lambda ratio: ratio >= 1, agree)


def meshing():
    found, peer = timed("ours.voronoi"), timed("peers.polymesher")
    agree = max(found["error"], peer["error"]) < 1e-6
    row("10,000 Voronoi cells / polymesher", found, peer, "≥ 10", lambda ratio: ratio >= 10, agree)


def scaling():
    small, large = ours(182, 2), ours(577, 2)
    row(
        "Example 2, 1e5 unknowns / 1e6",
        *(small, large, "≤ 18, under 8 GB"),
        lambda ratio: ratio <= 18 and large["megabytes"] < 8000,
        small["error"] / large["error"] > 0.98 * 577 / 182,
    )
    small, large = (timed("ours.feedback", cells=n, points=10 * n) for n in (10**4, 10**5))
    row(
        "Feedback at 1e5 points / 1e6",
        small,
        large,
        "≤ 13",
        lambda ratio: ratio <= 13,
        large["error"] < small["error"],
    )


def search():
    for n, k in ((64, 2), (256, 2), (32, 4)):
        closed, searched = ours(n, k), ours(n, k, search=True)
        agree = abs(searched["error"] / closed["error"] - 1) < 0.01
        row(
            f"Closed form / search, 1/h = {n}, k = {k}",
            closed,
            searched,
            "≤ 5",
            lambda ratio: ratio <= 5,
            agree,
        )


def ranks():
    launcher = ["mpirun", *["--allow-run-as-root"] * (os.geteuid() == 0), "--oversubscribe", "-n"]
    (one,), two = (measure("ours.on_ranks", 1, [*launcher, count], n=256) for count in "12")
    two = {key: max(rank[key] for rank in two) for key in one}
    row(
        "Example 2, 1/h = 256, two ranks / one",
        *(two, one, "≥ 1.5, at most 65% of the memory"),
        lambda ratio: ratio >= 1.5 and two["megabytes"] <= 0.65 * one["megabytes"],
        abs(two["error"] / one["error"] - 1) < 1e-6,
    )


def plot():
    import matplotlib.pyplot as plt

    _, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
    for colour, (k, sizes) in enumerate(
        {2: (16, 32, 64, 128), 4: (4, 8, 16, 32), 6: (4, 8, 16)}.items()
    ):
        for name, run, style in (("skfem-vem", ours, "o-"), ("NGSolve", ngsolve, "s--")):
            points = [(run(n, k)["seconds"], run(n, k)["error"]) for n in sizes]
            ax.loglog(
                *zip(*points, strict=True), style, color=f"C{colour}", label=f"{name}, degree {k}"
            )
    ax.set(xlabel="seconds", ylabel="$E_2$", title="Example 2 on triangles")
    ax.legend(loc="lower left", bbox_to_anchor=(1, 0), fontsize="small")
    OUTPUT.mkdir(exist_ok=True)
    plt.savefig(OUTPUT / "error_against_time.png", dpi=110)


GROUPS = {f.__name__: f for f in (hjb, accuracy, assembly, forms, meshing, scaling, search, plot)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "groups", nargs="*", help=f"some of {', '.join(GROUPS)}; or ranks, which needs PETSc"
    )
    parser.add_argument("--threads", type=int, default=1)
    OPTIONS = parser.parse_args()
    print("| first / second | first: time, peak memory, error | second | time ratio | target |")
    print("|---|---|---|---|---|")
    for group in OPTIONS.groups or GROUPS:
        (GROUPS | {"ranks": ranks})[group]()
