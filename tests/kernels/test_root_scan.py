"""The root scan, on curves whose roots are known in closed form."""

import ctypes
import math

import numpy as np
import pytest

from fastepi_kernels.root_scan import node_shape, scan


def roots_of(g, guard=None, room=8):
    """The s of each root of g = 1, or None if the scan fails. `g(s)` gives a value and a slope.

    The curve is x**2 = s, which the predictor cannot follow exactly.
    """
    guards = [guard] if guard else []
    point, results = np.zeros(2), np.zeros(4 + 2 * len(guards))

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p)
    def function(frame):
        x, s = point
        watched = [number for f in (g, *guards) for number in f(s)]
        results[:] = (x * x - s) / (2 * x), 1 / (2 * x), *watched

    curve = (ctypes.cast(function, ctypes.c_void_p).value, 0, point, results, np.zeros(1, bool))
    nodes, spans = np.zeros(node_shape(1, len(guards))), np.log([[1e-10, 100.0]])
    roots, counts = np.zeros((1, room, 1)), np.zeros(1, np.int64)
    scan(curve, nodes, np.zeros((1, 0)), np.full((1, 1), 1e-3), spans, roots, counts)
    return None if counts[0] < 0 else roots[0, : counts[0], 0] ** 2


def rational(roots):
    """g = 1 - prod(s - root) / prod(s + 2 root), which is positive and falls to 0 as s grows."""

    def g(s):
        s = complex(s, 1e-30 * s)  # a complex step gives the derivative
        value = 1 - math.prod((s - root) / (s + 2 * root) for root in roots)
        return value.real, value.imag / s.imag

    return g


def hump(height):
    """Greatest at s = 3, where it is `height`."""
    return lambda s: (6 * height * s / (9 + s * s), 6 * height * (9 - s * s) / (9 + s * s) ** 2)


@pytest.mark.parametrize(
    "roots", [[0.7], [1e-8], [5e4], [1e-3, 2.0], [1e-6, 1e-2, 30.0], [1.0, 1.01, 40.0]], ids=str
)
def test_every_root_is_found_in_order(roots):
    np.testing.assert_allclose(roots_of(rational(roots)), roots, rtol=1e-10)


@pytest.mark.parametrize("excess", [1e-2, 1e-5, 1e-8])
def test_a_close_pair_is_told_from_a_near_miss(excess):
    height = 1 + excess
    half_gap = 3 * math.sqrt(height**2 - 1)
    expected = [3 * height - half_gap, 3 * height + half_gap]
    np.testing.assert_allclose(roots_of(hump(height)), expected, rtol=1e-10)
    assert len(roots_of(hump(1 - excess))) == 0


def test_roots_on_both_sides_of_a_corner():
    def tent(s):
        return (1.001 * s / 2, 1.001 / 2) if s < 2 else (1.001 * 2 / s, -1.001 * 2 / s**2)

    found = roots_of(tent, guard=lambda s: (s - 2, 1.0))
    np.testing.assert_allclose(found, [2 / 1.001, 2 * 1.001], rtol=1e-10)


def test_a_jump_across_one_is_no_root():
    def falls(s):
        return (2.0, 0.0) if s < 2 else (1 / s, -1 / s**2)

    assert roots_of(falls, guard=lambda s: (s - 2, 1.0)) is None


def test_an_undefined_stretch_or_too_many_roots_fails():
    assert roots_of(lambda s: hump(2)(s) if s < 1 else (math.nan, math.nan)) is None
    assert roots_of(hump(2), room=1) is None
