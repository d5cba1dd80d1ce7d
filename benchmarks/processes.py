"""Processes with each kind of boundary, for which the value, the law and the paths must agree.

The three come from different methods. Run it for the table in the manual.
"""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from numpy import cos, inf, sin
from textbook import HEADING, LINE, saver

from skfem_vem import Ellipse
from skfem_vem.hjb import (
    Box,
    ControlBox,
    Dirichlet,
    Free,
    HJBProblem,
    IsaacsProblem,
    LinearProblem,
    Neumann,
    Periodic,
    RegimeProblem,
    StateConstraint,
    solve_to_tolerance,
)

UNIT, SQUARE, CUBE = (Box(*[(0, 1)] * dimension) for dimension in (1, 2, 3))


@dataclass(frozen=True)
class Process:
    problem: Any
    domain: Any
    point: Any  #: at which it starts
    time: float  #: at which the law is compared with the paths
    options: dict = field(default_factory=dict)

    def solved(self, **options):
        options = self.options | options
        solution = solve_to_tolerance(self.problem, self.domain, at=self.point, **options)
        return solution[0] if isinstance(self.problem, RegimeProblem) else solution

    def totals(self, solution, count):
        """Return the mean total's distance from u, and its sampling error."""
        totals = solution.simulate(self.point, count, seed=0).totals
        return totals.mean() - solution(self.point).item(), totals.std() / np.sqrt(count)

    def moments(self, solution, count):
        """Return the mass and the moments by the law and by the paths, and the sampling errors."""
        paths = solution.simulate(self.point, count, duration=self.time, seed=0)
        samples = powers(paths.states[:, -1]) * np.isinf(paths.lifetimes)
        by_law = solution.distribution(self.point, self.time).expect(powers)
        return by_law, samples.mean(axis=1), samples.std(axis=1) / np.sqrt(count)


def powers(x):
    return np.vstack([np.ones_like(x[0]), x, x**2])


def cost(x):
    return -(x[0] + x[-1] ** 2 + 0.5)


def drifting(*boundary, **options):
    return LinearProblem(0.1, cost, 0.4, 1, boundary=boundary, **options)


def jostled(*boundary, A=0.2, **options):
    return LinearProblem(A, cost, c=1, boundary=boundary, **options)


def room():
    door = Dirichlet(0, lambda x: (x[0] > 0.999) & (abs(x[1] - 0.5) < 0.1))
    return HJBProblem(
        0.1,
        -1,
        lambda x, a: [cos(a[0]), sin(a[0])],
        controls=HEADING,
        extremum="inf",
        boundary=[door, Neumann()],
    )


def regulator(t):
    """Steering gets cheaper as the deadline comes nearer."""
    return HJBProblem(
        0.05,
        lambda x, a: -(x[0] ** 2) - (2 - 1.5 * t) * a[0] ** 2,
        lambda x, a: a[0],
        controls=ControlBox(-inf, inf),
        extremum="inf",
        boundary=[Free()],
    )


def option(payoff, event):
    problem = LinearProblem(
        lambda x: 0.02 * x[0] ** 2, 0, lambda x: 0.06 * x[0], 0.06, boundary=[Free()]
    )
    options = {"start": payoff, "times": (1, 0), "events": dict.fromkeys((0.25, 0.5, 0.75), event)}
    return Process(problem, Box((0, 150)), [38], 0.6, options)


def put(x):
    return np.maximum(40 - x[0], 0)


def from_textbook(name, point, time):
    case = LINE[name]
    return Process(
        case.problem, case.domain, point, time, {"start": case.start, "times": case.times}
    )


SKEW = [[0.2, 0.1], [0.1, 0.15]]
WITH_A_HOLE = shapely.box(0, 0, 1, 1) - shapely.box(0.4, 0.4, 0.6, 0.6)
GAME = IsaacsProblem(
    0.05,
    lambda x, a, b: -(x[0] ** 2),
    lambda x, a, b: a + b,
    1,
    controls=[-0.2, 0.2],
    opposing=[-0.5, 0.5],
    opposing_obstacle=0.3,
    boundary=[Neumann()],
)
ON_A_LINE = {
    "Exits": Process(drifting(g=lambda x: 2 * x[0]), UNIT, [0.4], 0.5),
    "Walls that pay": Process(drifting(Neumann(0.5)), UNIT, [0.4], 0.5),
    "Walls that absorb": Process(drifting(Neumann(0.5, absorption=3)), UNIT, [0.4], 0.8),
    "A circle": Process(drifting(Periodic([1])), UNIT, [0.8], 0.4),
    "A borrowing limit and two incomes": Process(
        RegimeProblem([saver(0.5), saver(1.2)], [[0, 0.4], [0.1, 0]]), Box((0, 20)), [1], 5
    ),
    "Switching at a rate that depends on x": Process(
        RegimeProblem([drifting(Neumann()), jostled(g=2)], [[0, lambda x: 6 * x[0] ** 2], [1, 0]]),
        UNIT,
        [0.3],
        1,
    ),
    "Free sides and a feedback that changes": Process(
        regulator, Box((-3, 3)), [1], 0.7, {"start": lambda x: 2 * x[0] ** 2, "times": (1, 0)}
    ),
    "An American put": from_textbook("An American put", [36], 0.5),
    "A Bermudan put": option(put, lambda x, u: np.maximum(u(x), put(x))),
    "Dividends on dates": option(put, lambda x, u: u(0.95 * x)),
    "A game in which one player may stop": Process(GAME, Box((-1.5, 1.5)), [0.6], 0.5),
}
OTHERS = {
    "Singular control": from_textbook("Dividends at any rate", [0.5], 2),
    "The room with a door": Process(room(), SQUARE, [0.5, 0.5], 0.5),
    "Exits from a disc": Process(jostled(g=lambda x: x[0]), Ellipse(), [0.3, 0.4], 0.6),
    "Oblique reflection in a disc": Process(
        jostled(
            Neumann(lambda x: 0.3 * x[1], direction=lambda x: x + 0.7 * np.array([-x[1], x[0]]))
        ),
        Ellipse(),
        [0.3, 0.4],
        1,
    ),
    "A cylinder with correlated noise": Process(
        jostled(Periodic([1, 0]), Neumann(0.2, "top", absorption=1), A=SKEW),
        SQUARE,
        [0.8, 0.6],
        0.4,
    ),
    "Walls around a hole": Process(
        jostled(Dirichlet(1, lambda x: x[0] > 0.999), Neumann()), WITH_A_HOLE, [0.2, 0.5], 0.8
    ),
    "A state constraint beside walls": Process(
        HJBProblem(
            np.diag([0, 0.1]),
            lambda x, a: -x[0] * x[1] + a[0] ** 2 / 2,
            lambda x, a: [a[0], 0],
            1,
            controls=ControlBox(-1, 1),
            boundary=[StateConstraint(["left", "right"]), Neumann()],
        ),
        SQUARE,
        [0.6, 0.7],
        0.7,
    ),
    "Exits and walls in a cube": Process(
        jostled(Dirichlet(1, "right"), Neumann()), CUBE, [0.6, 0.3, 0.5], 0.4
    ),
}


if __name__ == "__main__":
    print("| Process | u | Mean total − u | Sampling error | Seconds |\n" + "|---" * 5 + "|")
    for name, process in (ON_A_LINE | OTHERS).items():
        solution, began = process.solved(), time.perf_counter()
        gap, error = process.totals(solution, 4000)
        value, seconds = solution(process.point).item(), time.perf_counter() - began
        print(f"| {name} | {value:.4g} | {gap:+.4f} | {error:.4f} | {seconds:.1f} |", flush=True)
