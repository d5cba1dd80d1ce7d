"""An event is read as the move that it was written from."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skfem_vem.hjb.problems.events import RegimeEvent
from skfem_vem.hjb.problems.moves import Move


def growth(x):
    return np.exp(x[0])


def move_of(event, x):
    return Move.of(RegimeEvent(event, (), ()), growth, x, 1)


@given(st.integers(1, 8), st.integers(1, 8), st.booleans(), st.integers(0, 99))
def test_random_jumps_with_a_payment(jumps, count, come_first, seed):
    rng = np.random.default_rng(seed)
    sizes, chances = np.sort(rng.normal(size=jumps)), rng.dirichlet(np.ones(jumps))
    x = rng.normal(size=(1, count))

    def event(x, u):
        if come_first:
            return x[0] + chances @ u(x[:, None] + sizes[:, None])
        return x[0] + u(x[..., None] + sizes) @ chances

    move = move_of(event, x)
    assert move.weights == pytest.approx(np.tile(chances, (count, 1)).T, abs=1e-6)
    assert move.targets[0] == pytest.approx(x + sizes[:, None])
    assert move.rewards == pytest.approx(x[0], abs=1e-4)


def test_exercise_is_seen_where_u_is_far_below_its_largest_value():
    x = np.linspace(-3, 20, 1000)[None]
    move = move_of(lambda x, u: np.maximum(u(x), 1), x)
    assert np.array_equal(move.weights[0], x[0] > 0)


def test_an_event_may_ask_for_u_at_some_of_its_points():
    def event(x, u):
        values, is_far = np.zeros(x.shape[1]), x[0] > 1
        values[is_far] = u(x[:, is_far] - 1)
        return values

    x = np.linspace(0, 2, 5000)[None]
    move = move_of(event, x)
    assert np.array_equal(move.weights, x > 1)
    assert move.targets[0] == pytest.approx(np.where(x > 1, x - 1, x))
