"""What makes the scheme converge, on random problems."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from skfem_vem import Ellipse
from skfem_vem.hjb import (
    Box,
    ControlBox,
    Dirichlet,
    Free,
    HJBProblem,
    IsaacsProblem,
    Neumann,
    Periodic,
)
from skfem_vem.hjb.grids.domain import GridDomain
from skfem_vem.hjb.monotone.actions import Actions
from skfem_vem.hjb.monotone.chain import Chain
from skfem_vem.hjb.monotone.generator import Generator
from skfem_vem.hjb.monotone.jumps import lattice_rates
from skfem_vem.hjb.monotone.policy_iteration import stationary
from skfem_vem.hjb.monotone.rates import Values
from skfem_vem.hjb.monotone.selling import selling

seeds = st.integers(0, 2**32 - 1)
DOMAINS = [
    Box((0, 1)),
    Box((0, 1), (-1, 1)),
    Box((0, 1), (0, 2), (0, 1)),
    Ellipse(),
    [[0, 1, 0.2], [0, 0.3, 1]],
    shapely.box(0, 0, 1, 1) - shapely.box(0.4, 0, 0.401, 0.6) - shapely.Point(0.7, 0.7).buffer(0.1),
]


def random_grid(domain, rng):
    domain = GridDomain.of(domain)
    counts = rng.integers(4, [30, 12, 6][domain.dimension - 1], domain.dimension)
    shares = [np.r_[0, np.cumsum(rng.uniform(0.3, 1, count))] for count in counts]
    pairs = zip(shares, domain.bounds, strict=True)
    return domain.grid([np.interp(share, share[[0, -1]], ends) for share, ends in pairs])


def random_field(rng, dimension, shape=()):
    """Return a function of x and of a number, which has jumps."""
    waves, size = rng.normal(size=(*shape, dimension + 1)), 10 ** rng.uniform(-2, 1)

    def field(x, a=0):
        phases = np.einsum("...i,in->...n", waves, np.vstack([4 * x, a + 0 * x[:1]]))
        return size * (np.sin(phases) + (np.cos(3 * phases) > 0.5))

    return field


def random_problem(rng, domain, dimension):
    """Return a problem with a list of controls, or a game, that has noise of any rank."""
    sigma = random_field(rng, dimension, (dimension, rng.integers(dimension + 1)))
    drift, load = random_field(rng, dimension, (dimension,)), random_field(rng, dimension)
    data = random_field(rng, dimension)
    walls = [Dirichlet(data), Neumann(data, absorption=rng.uniform())][rng.integers(2)]
    boundary = [walls]
    if isinstance(domain, Box) and rng.integers(2):
        boundary.append(Periodic(np.eye(dimension)[0]))
    terms = {
        "A": lambda x, a, b=0: np.einsum("ikn,jkn->ijn", *[sigma(x, a * (1 + b) + b)] * 2),
        "b": lambda x, a, b=0: drift(x, a * (1 + b) + b),
        "f": lambda x, a, b=0: load(x, a * (1 + b) + b),
        "c": 10 ** rng.uniform(-3, 0),
        "controls": rng.normal(size=3),
        "boundary": boundary,
        "obstacle": [None, data][rng.integers(2)],
    }
    if rng.integers(3):
        return HJBProblem(**terms, extremum=["sup", "inf"][rng.integers(2)])
    return IsaacsProblem(**terms, opposing=[0, 1], opposing_obstacle=lambda x: data(x) + 0.5)


def solved(problem, grid, guess):
    return stationary(Chain(problem, grid), guess, lambda u: 0, ergodic=False)


@settings(max_examples=60)
@given(seeds, st.sampled_from(DOMAINS))
def test_rates_are_not_negative_more_reward_is_worth_more_and_the_iteration_ends(seed, domain):
    grid = random_grid(domain, rng := np.random.default_rng(seed))
    problem = random_problem(rng, domain, grid.dimension)
    first = solved(problem, grid, np.zeros(grid.size))
    slack = 1e-7 * np.abs(first.u).max()
    for player in first.system.chain.players:
        for nodes, actions in player.sampled(np.arange(grid.size)):
            rates = player.rates(nodes, actions)
            assert rates.to_neighbours.min() >= 0 and (rates.jumps.rates >= 0).all()
            assert rates.discount.min() > 0

    # It has ended at the chain's only solution, which a wild start leads to as well.
    assert solved(problem, grid, 1e3 * rng.normal(size=grid.size)).u == pytest.approx(
        first.u, abs=slack
    )

    bonus = random_field(rng, grid.dimension)
    richer = replace(problem, f=lambda x, *a: problem.f(x, *a) - np.maximum(bonus(x), 0))
    assert (solved(richer, grid, first.u).u >= first.u - slack).all()


@settings(max_examples=15)
@given(seeds, st.sampled_from(DOMAINS))
def test_with_a_box_of_controls_every_step_improves_every_node(seed, domain):
    grid = random_grid(domain, rng := np.random.default_rng(seed))
    d, noise = grid.dimension, rng.choice([0, 0.01, 1])
    gain, drift = rng.normal(size=d), rng.normal(size=d)
    problem = HJBProblem(
        A=lambda x, a: noise * (1 + a[0]) ** 2,
        b=lambda x, a: [drift[i] * x[i - 1] + gain[i] * a[0] for i in range(d)],
        f=lambda x, a: a[0] ** 2 + np.sin(5 * x[0]),
        c=0.1,
        controls=ControlBox(-1, 2),
        boundary=[[Neumann(), Dirichlet(1)][rng.integers(2)]],
    )
    chain, seen = Chain(problem, grid), []
    improved = chain.improved
    chain.improved = lambda *state: seen.append(state[2].u) or improved(*state)
    last = stationary(chain, np.zeros(grid.size), lambda u: 1e-6, ergodic=False)
    assert last.system.rates.data.min(initial=0) >= 0
    assert np.diff([*seen, last.u], axis=0).min() >= -1e-7 * np.abs(last.u).max()


@given(seeds, st.integers(2, 3))
def test_sellings_formula_is_exact_with_weights_that_are_not_negative(seed, dimension):
    sigma = np.random.default_rng(seed).normal(size=(dimension, dimension + 1, 50))
    A = np.einsum("ikn,jkn->ijn", sigma, sigma)
    weights, arms = selling(A, np.zeros(50))
    assert weights.min() >= 0
    assert np.einsum("kn,kin,kjn->ijn", weights, arms, arms) == pytest.approx(A, abs=1e-9)


@pytest.mark.parametrize("dimension", [2, 3])
def test_noise_along_any_line_gets_short_arms_and_an_error_that_vanishes(dimension):
    lines = np.random.default_rng(0).normal(size=(dimension, 300))
    A, errors = lines[:, None] * lines / (lines**2).sum(axis=0), []
    for cells in (30, 3000):
        weights, arms = selling(A, np.full(300, 13 / cells**2))
        assert np.abs(arms * (weights > 0)[:, None]).max() < cells ** (2 / 3)
        errors.append(np.abs(np.einsum("kn,kin,kjn->ijn", weights, arms, arms) - A).max())
    # For a line that just misses an axis, the order is 2/3 in the limit.
    assert errors[1] < errors[0] / 100**0.6


@given(seeds, st.sampled_from(DOMAINS))
def test_the_jumps_have_the_drift_of_the_process(seed, domain):
    grid = random_grid(domain, rng := np.random.default_rng(seed))
    nodes, d = np.flatnonzero(~grid.is_boundary), grid.dimension
    sigma = rng.normal(size=(d, rng.integers(d + 1), len(nodes)))
    A, b = np.einsum("ikn,jkn->ijn", sigma, sigma), 10 * rng.normal(size=(d, len(nodes)))
    actions = Actions(np.vstack([b[:1], b, A[np.triu_indices(d)], b[:1]]), d)
    near, jumps = lattice_rates(grid, nodes, actions)
    for x, drift in zip(grid.x, b, strict=True):
        moved = (near * (x[grid.neighbours[..., nodes]] - x[nodes])).sum(axis=(0, 1))
        rises = x[jumps.targets] - x[nodes[jumps.rows]]
        moved += np.bincount(jumps.rows, jumps.rates * rises, len(nodes))
        assert moved == pytest.approx(drift, abs=1e-6)


@pytest.mark.parametrize("condition", [Free(), Neumann()], ids=["free", "neumann"])
def test_a_linear_value_goes_on_straight_across_a_free_side_only(condition):
    grid = GridDomain.of(Box((0, 1))).grid([np.linspace(0, 1, 11) ** 2])
    problem = HJBProblem(1, lambda x, a: 1 - x[0], 1, 1, controls=[None], boundary=[condition])
    error = np.abs(solved(problem, grid, np.zeros(11)).u - grid.x[0]).max()
    assert error < 1e-9 if isinstance(condition, Free) else error > 0.1


@given(seeds, st.sampled_from(DOMAINS))
def test_a_generator_that_keeps_earlier_rows_is_the_one_made_anew(seed, domain):
    grid = random_grid(domain, rng := np.random.default_rng(seed))
    chain = Chain(random_problem(rng, domain, grid.dimension), grid)
    one, other = (
        chain.greedy(Values(rng.normal(size=grid.size), np.zeros(grid.size), None)).actions
        for _ in range(2)
    )
    player, mixed = chain.players[0], one.where(rng.uniform(size=grid.size) < 0.3, other)
    kept, new = Generator.of(player, mixed, Generator.of(player, one)), Generator.of(player, mixed)
    assert abs(kept.rates - new.rates).max() <= 1e-9 * new.jumping.max()
    for name in ("discount", "reward", "ends", "is_barred", "outflow"):
        assert getattr(kept, name) == pytest.approx(getattr(new, name))
