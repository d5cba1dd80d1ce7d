"""Prints errors, orders and counts for the upwind scheme. tests/long holds them to bounds."""

import warnings
from collections import Counter
from functools import cache

import numpy as np
from numpy import cos, pi, sin
from scipy.linalg import solve_continuous_are

from skfem_vem import Basis, ElementVemC0NC, ElementVemC1, Ellipse, MeshPolygon, errors
from skfem_vem.hjb import (
    AccuracyWarning,
    ControlBox,
    ConvergenceError,
    HJBProblem,
    LinearProblem,
    convergence_study,
    manufactured,
    solve_hjb,
)

SPACES = ElementVemC1, ElementVemC0NC
I2 = np.eye(2)
DOMAINS = {
    "square": None,
    "disc": Ellipse(),
    "L": [[-1, 1, 1, 0, 0, -1], [-1, -1, 0, 0, 1, 1]],
    "wide": [[-2, 2, 2, -2], [-2, -2, 2, 2]],
}


@cache
def voronoi(n, domain="square"):
    return MeshPolygon.init_voronoi(n, DOMAINS[domain])


def steering(noise):
    heading = ControlBox(0, 2 * pi, periodic=True)
    return HJBProblem(
        noise * I2, -1, lambda x, a: [cos(a[0]), sin(a[0])], controls=heading, extremum="inf"
    )


def regulator(s):
    riccati = solve_continuous_are([[-0.25, 1], [0, -0.25]], [[0], [1]], I2, [[1]])
    A = np.diag([s * s / 2, 0.125])

    def value(x):
        return np.einsum("i...,ij,j...", x, riccati, x) + 4 * np.trace(A @ riccati)

    def cost(x, a):
        return -(x[0] ** 2 + x[1] ** 2 + a[0] ** 2)

    line = ControlBox(-np.inf, np.inf)
    problem = HJBProblem(A, cost, lambda x, a: [x[1], a[0]], 0.5, value, line, extremum="inf")
    return problem, lambda: voronoi(64, "wide"), throughout(value)


def along(angle):
    return np.outer([cos(angle), sin(angle)], [cos(angle), sin(angle)])


def at(point, right):
    return lambda solution: abs(solution(point) / right - 1)


def throughout(value):
    return lambda s: errors(s.basis, s.u, value).l2 / errors(s.basis, 0 * s.u, value).l2


SMOOTH = {
    name: manufactured("sin(3*x + 1) * sin(5*y)", problem)
    for name, problem in {
        "transport": LinearProblem(0, 0, lambda x: [1 + x[1], cos(3 * x[0])], 1),
        "noise in y, drift in x": LinearProblem(
            np.diag([0, 0.1]), 0, lambda x: [x[1] - 0.5, -x[0]], 0.5
        ),
        "a fixed A of rank one": LinearProblem(along(0.5), 0),
        "an A of rank one that turns": HJBProblem(
            lambda x, a: along(a), 0, c=1, controls=[0, 1, 2]
        ),
    }.items()
}
TURNING = SMOOTH["an A of rank one that turns"]
#: A problem, what makes its mesh, and the relative error of a solution.
CASES = {
    **{
        f"steering in a disc, ε = {noise}": (
            steering(noise),
            lambda: voronoi(400, "disc").graded([0, 0], 5),
            at([0, 0], right),
        )
        for noise, right in {0.1: 0.712020, 0.01: 0.948176, 0.001: 0.992515, 0: 1}.items()
    },
    "steering in a square, ε = 0": (
        steering(0),
        lambda: voronoi(1600),
        throughout(lambda x: np.minimum(x, 1 - x).min(axis=0)),
    ),
    "steering in the L, ε = 0.1": (
        steering(0.1),
        lambda: voronoi(400, "L").graded(),
        at([-0.5, -0.5], 0.3905),
    ),
    **{
        f"ε Δu + u_x = −1, ε = {noise:g}": (
            LinearProblem(noise * I2, -1, [1, 0]),
            lambda: voronoi(400),
            at([0.5, 0.5], 0.5),
        )
        for noise in (1e-3, 1e-8)
    },
    "0.05 Δu − x · ∇u = −1 in a disc": (
        LinearProblem(0.05 * I2, -1, lambda x: -x),
        lambda: voronoi(1600, "disc"),
        at([0, 0], 1244.6746),
    ),
    "regulator": regulator(0.5),
    "regulator with noise in y alone": regulator(0),
    "an A of rank one that turns": (
        TURNING.problem,
        lambda: voronoi(400),
        throughout(TURNING.value),
    ),
}
FAMILIES = {
    "Voronoi": lambda n: voronoi(n * n),
    "non-convex": MeshPolygon.init_nonconvex,
    "triangles": MeshPolygon.init_triangles,
}


def order(example, family, element):
    """The slope of the L² error, fitted to four meshes."""
    study = convergence_study(example, map(FAMILIES[family], (6, 11, 19, 32)), element)
    return np.polyfit(np.log(study.h), np.log(study.errors[:, 0]), 1)[0]


def random_example(seed):
    """A of rank 0 to 2, a Péclet number of 1 to 1e6, and no controls, a few, or a box."""
    rng, rank, kind = np.random.default_rng(seed), seed % 3, seed // 3 % 4
    angles, drifts, costs = rng.uniform(0, pi, 4), rng.normal(size=(4, 2)), rng.uniform(0, 0.5, 4)
    sizes = rng.uniform(0.3, 1, 4) / 10 ** rng.uniform(0, 6) * (rank > 0)
    least, flow = 10 ** rng.uniform(-1.3, 0) * (rank == 2), rng.normal(size=(2, 2))
    c, sign = rng.choice([0.3, 1, 5] if rank < 2 else [0, 0.3, 1, 5]), rng.choice([-1, 1])

    def A(angle, i=0):
        mixed = (1 - least) * cos(angle) * sin(angle)
        xx, yy = least + (1 - least) * cos(angle) ** 2, least + (1 - least) * sin(angle) ** 2
        return [[sizes[i] * xx, sizes[i] * mixed], [sizes[i] * mixed, sizes[i] * yy]]

    def b(x, push):
        return [push[j] + flow[j, 0] * (x[0] - 0.5) + flow[j, 1] * (x[1] - 0.5) for j in (0, 1)]

    if kind < 2:
        controls = range(rng.integers(2, 5) if kind else 1)
        terms = (
            lambda x, i: A(angles[i] + x[0] / 2, i),
            lambda x, i: costs[i],
            lambda x, i: b(x, drifts[i]),
        )
    elif kind == 2:
        controls = ControlBox(0, 2 * pi, periodic=True, samples=12)
        terms = (
            lambda x, a: A(angles[0] + sin(a[0]) / 2),
            0,
            lambda x, a: b(x, [drifts[0, 0] + cos(a[0]), drifts[0, 1] + sin(a[0])]),
        )
    else:
        controls = ControlBox(-2, 2, samples=4)
        terms = (
            A(angles[0]),
            lambda x, a: sign * a[0] ** 2 / 2,
            lambda x, a: b(x, [drifts[0, j] + a[0] * drifts[1, j] for j in (0, 1)]),
        )
    waves = ("{:.2f}*x + {:.2f}*y + {:.2f}".format(*rng.uniform(-3, 3, 3)) for _ in range(2))
    problem = HJBProblem(*terms, c, controls=controls, extremum="sup" if sign > 0 else "inf")
    return manufactured("sin({}) + cos({}) / 2".format(*waves), problem)


def verdict(seed, space):
    example = random_example(seed)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", AccuracyWarning)
        try:
            solution = solve_hjb(example.problem, Basis(voronoi(100), space(3)))
        except ConvergenceError:
            return "error"
    error = throughout(example.value)(solution)
    bounds = {"within 0.1%": 1e-3, "within 1%": 0.01, "within 5%": 0.05}
    size = next((name for name, bound in bounds.items() if error < bound), "wrong")
    return f"{size}, warned" if told else size


if __name__ == "__main__":
    print("| Problem | Cells | Error in % | Steps |\n|---|---|---|---|")
    for name, (problem, make, error) in CASES.items():
        mesh = make()
        pair = [solve_hjb(problem, Basis(mesh, space(3))) for space in SPACES]
        found = ", ".join(f"{100 * error(s):.1g}" for s in pair)
        print(
            f"| {name} | {mesh.nelements} | {found} | {pair[0].iterations}, {pair[1].iterations} |",
            flush=True,
        )
    print("\n| Problem | Mesh | k = 2 | 3 | 4 |\n|---|---|---|---|---|")
    for name, example in SMOOTH.items():
        for family in FAMILIES:
            pairs = (
                ", ".join(f"{order(example, family, s(k)):.1f}" for s in SPACES) for k in (2, 3, 4)
            )
            print(f"| {name} | {family} | {' | '.join(pairs)} |", flush=True)
    print(Counter(verdict(seed, space) for seed in range(120) for space in SPACES))
