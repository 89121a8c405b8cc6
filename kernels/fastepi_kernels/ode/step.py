"""The interface of one attempted step, whatever the method, and its dense output."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ..staging.emitter import Block
from ..staging.lanes import Index, Lanes


class Step(Protocol):
    y: Block  # the new states, then each integral over the step
    slope: Block  # the derivative there

    def error(self, weights: Block) -> Lanes:
        """The sum of squares of the local error estimate times `weights`."""

    def end_slopes(self, i: Index) -> tuple[Lanes, Lanes]:
        """The dense output's derivative in time at the start and at the end."""

    def dense(self, wanted: Sequence[int]) -> list[Block]:
        """F0, F1, ... of the nested form in `tableaux`, for the wanted components."""


def interpolate(start: Lanes, terms: Sequence[Lanes], theta: Lanes) -> Lanes:
    """The dense output at t + theta h, by Horner's rule on the nested form in `tableaux`."""
    rest = 1.0 - theta
    total = terms[-1]
    for index in range(len(terms) - 2, -1, -1):
        total = total.fma(theta if index % 2 else rest, terms[index])
    return total.fma(theta, start)


def interpolate_slope(terms: Sequence[Lanes], theta: Lanes) -> Lanes:
    """The dense output's derivative in `theta`."""
    rest = 1.0 - theta
    total, slope = terms[-1], theta.unit.lanes(0.0)
    for index in range(len(terms) - 2, -1, -1):
        factor = theta if index % 2 else rest
        slope = slope.fma(factor, total if index % 2 else -total)
        total = total.fma(factor, terms[index])
    return slope.fma(theta, total)
