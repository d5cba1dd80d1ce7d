"""The fitted meshes of the benchmarks reach their errors, and so do finer ones."""

import pytest
from options import OPTIONS, price


@pytest.mark.parametrize(
    ("option", "k", "sizes", "steps_each", "error"),
    [
        ("call", 4, (10,), 1, 2e-4),
        ("call", 4, (16, 24), 1, 2e-5),
        ("butterfly", 4, (16, 20), 1.2, 1e-3),
        ("heston", 5, (10, 14), 1.8, 5e-5),
        ("american", 3, (20, 28), 3, 1e-4),
    ],
)
def test_prices(option, k, sizes, steps_each, error):
    for n in sizes:
        found = price(option, k, n, round(steps_each * n))
        assert found == pytest.approx(OPTIONS[option].right, rel=error)
