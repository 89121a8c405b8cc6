import numpy as np
import pytest

from fastepi.compiler.function import CompiledFunction
from fastepi.expressions.parser import parse

RNG = np.random.default_rng(0)
SPECIAL = np.array(
    [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1e308, -800, 800]
)


def compiled(text, *columns):
    return CompiledFunction([parse(text)], ["x", "y"][: len(columns)])(np.stack(columns, -1))[:, 0]


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", RNG.uniform(-708, 709, 20_000)),
        ("log", np.r_[10 ** RNG.uniform(-320, 308, 10_000), RNG.uniform(0.5, 2, 10_000)]),
        ("sin", np.r_[RNG.uniform(-10, 10, 10_000), RNG.uniform(-1e6, 1e6, 10_000), 1e-200]),
        ("cos", np.r_[RNG.uniform(-10, 10, 10_000), RNG.uniform(-1e6, 1e6, 10_000)]),
        ("tanh", np.r_[RNG.uniform(-25, 25, 10_000), 10 ** RNG.uniform(-300, 0, 10_000)]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_functions_are_within_four_units_of_the_last_place(name, x):
    expected = getattr(np, name)(x)
    assert np.all(abs(compiled(f"{name}(x)", x) - expected) <= 4 * np.spacing(abs(expected)))


@pytest.mark.parametrize("name", ["exp", "log", "tanh", "sqrt", "abs", "floor"])
def test_special_values_are_numpys(name):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            compiled(f"{name}(x)", SPECIAL), getattr(np, name)(SPECIAL), 1e-15
        )


def test_powers():
    x, y = 10 ** RNG.uniform(-8, 8, 5000), RNG.uniform(-5, 5, 5000)
    np.testing.assert_allclose(compiled("x**y", x, y), x**y, rtol=3e-14)
    x, y = (
        a.ravel() for a in np.meshgrid([0, 1, -1, -2, 2, np.nan], [0, 1, 2, 3, -1, 0.5, np.nan])
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled("x**y", x, y), x**y, rtol=1e-15)
    x = RNG.uniform(0.1, 3, 100)
    np.testing.assert_allclose(
        compiled("x**10 + x**-2.5 + x^0.5", x), x**10 + x**-2.5 + x**0.5, 1e-14
    )


def test_min_and_max_do_not_hide_nan():
    x, y = np.array([np.nan, 1.0, 1.0]), np.array([1.0, np.nan, 2.0])
    np.testing.assert_array_equal(compiled("min(x, y) + max(x, y)", x, y), [np.nan, np.nan, 3])
