"""Option prices from ``solve_parabolic``, on meshes that follow the kinks of the payoffs."""

from dataclasses import replace

import numpy as np
from problems import CASES

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import Free, Neumann, solve_parabolic

HESTON = CASES["A put in Heston's model"]
# The process leaves through the far sides, so a coarse mesh needs a condition there.
SIDES = [Neumann(where=lambda x: (x[0] > 399.99) | (x[1] > 0.9999)), Free()]
OPTIONS = {
    "call": CASES["A call under uncertain volatility"],
    "butterfly": CASES["A butterfly, sup"],
    "heston": replace(HESTON, problem=replace(HESTON.problem, boundary=SIDES)),
    "american": CASES["An American put on the lesser of two assets"],
}


def graded(end, knots, centre, width, n):
    """About n steps from 0 to ``end`` through the ``knots``, shortest near the ``centre``."""
    s = np.arcsinh((np.array([0, *knots, end]) - centre) / width)
    counts = np.maximum(np.rint(n * np.diff(s) / (s[-1] - s[0])), 1)
    places = np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], s)
    return centre + width * np.sinh(places)


def along_the_greater(x, corner):
    """Edges wherever the greater price is one of ``x``, and on the diagonal past the ``corner``."""
    last = np.abs(x - corner).argmin()
    square = MeshPolygon.init_tensor(x[: last + 1], x[: last + 1])
    strip = MeshPolygon.init_tensor(x[last:], x[: last + 1] / x[last])
    wing, first = np.array([strip.p[0], strip.p.prod(axis=0)]), square.nvertices
    cells = [square.cells, np.add(strip.cells, first), np.add(strip.cells, first + strip.nvertices)]
    return np.hstack([square.p, wing, wing[::-1]]), np.vstack(cells)


def mesh_for(option, n):
    if option == "heston":
        return MeshPolygon.init_tensor(graded(400, [100], 100, 3, n), graded(1, [], 0, 0.02, n / 2))
    if option == "american":  # the lesser price is the greater, seen from the far corner
        points, cells = along_the_greater(graded(120, [80], 80, 2, n), 80)
        return MeshPolygon.from_cells(120 - points, cells)
    knots, width = ([40], 1) if option == "call" else ([34, 40, 46], 3)
    return MeshPolygon.from_cells(*along_the_greater(graded(120, knots, 40, width, n), knots[0]))


def price(option, k, n, steps):
    case = OPTIONS[option]
    times = case.times[0] * (1 - np.linspace(0, 1, steps + 1) ** 2)
    basis = Basis(mesh_for(option, n), ElementVemC1(k))
    return solve_parabolic(case.problem, basis, case.start, times, "bdf3", tol=1e-5)(case.at)


def by_hand(clock, option, k, n, steps):
    found = clock.repeating(lambda: price(option, k, n, steps))
    return {"error": abs(found / OPTIONS[option].right - 1)}
