"""What a kernel is compiled from, and the layout of what it is called with. Plain data."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

# Rows of a shared matrix are stored in bands of this many, column by column within a band.
MATRIX_ROW_BLOCK = 8
# Up to this many components the implicit method factorises a sparse matrix in unrolled code.
SPARSE_LIMIT = 24

# Instructions for an operation, where that is not 1.
_COST = {"const": 0, "pow": 70, "exp": 25, "log": 35, "sin": 25, "cos": 25, "tanh": 30}


@dataclass(frozen=True)
class Tape:
    """Steps such as ("const", hex), ("load", group, index) and (operation, *earlier steps)."""

    steps: tuple[tuple[Any, ...], ...] = ()
    outputs: tuple[int, ...] = ()

    def reads(self, group: str) -> set[int]:
        return {step[2] for step in self.steps if step[0] == "load" and step[1] == group}

    def size(self) -> int:
        """Roughly how many instructions it becomes."""
        return sum(_COST.get(step[0], 1) for step in self.steps)


@dataclass(frozen=True)
class OdeSystem:
    """An initial-value problem, and what to keep of its solution.

    Time is cut into segments at `stops`, and at the switches that `reaches` leads to. Tapes read
    these groups: `p` inputs, `mid` a time inside the segment, `c` constants of the segment, `t`
    time, `span` a length of time, `y` states, `v` a direction in state space, `mark` and `fold`
    their own earlier values, `daily` integrals over the past grid interval, and `datum` rows of
    data at this grid point.

    The components are the states followed by integrals, which no rate reads. A mark is a value
    taken at a stop. A fold is a running reduction over the grid, such as a sum or a wave count.
    """

    inputs: int
    states: int
    signed: tuple[int, ...]  # states that may be negative
    totals: tuple[int, ...]  # components summed over the run
    dailies: tuple[int, ...]  # components summed over each grid interval
    noisy: tuple[int, ...]  # states that may hold nothing but the rounding of their rates
    edges: tuple[int, ...]  # for each branch, how many edges of a window its change may pass
    folds: int
    initial: Tape  # p -> states, folds
    stops: Tape  # p -> times
    reaches: Tape  # p, mid, t, span -> how long each switch stays as at mid; negative if it has not
    constants: Tape  # p, mid -> c
    rates: Tape  # c, t, y -> derivative of each component
    magnitudes: Tape  # c, t, y -> size of the terms that cancel in each integrand, or 0
    opposed: Tape  # c, t, y -> size of the terms that cancel in each noisy state's rate
    branches: Tape  # c, t, y -> which side of each corner or jump in the rates is in force
    guards: Tape  # c, t, y, v -> a value that is 0 at each of those, and its slope along v
    jump: Tape  # c, t, y -> states after a stop; empty if they never jump
    marks: Tape  # c, t, y, mark -> marks, updated at every stop
    grid: Tape  # c, t, y, daily, datum, fold -> folds, series
    peaks: Tape  # c, t, y, v -> a value and its slope along v, for each peak
    # For the implicit method. With a pattern: c, t, y -> those entries of the Jacobian.
    # With none: c, t, y, v -> the Jacobian times v.
    jacobian: Tape = Tape()
    pattern: tuple[tuple[int, int], ...] | None = None
    drift: Tape = Tape()  # c, t, y -> d(rates)/dt; empty if it is zero

    @property
    def components(self) -> int:
        return len(self.rates.outputs)

    @property
    def series(self) -> int:
        return len(self.grid.outputs) - self.folds

    @property
    def results(self) -> int:
        """Rows of the result: marks, totals, folds, then each peak's value and time."""
        return len(self.marks.outputs) + len(self.totals) + self.folds + len(self.peaks.outputs)


class Frame(IntEnum):
    """Places in the array of counts and addresses that a kernel is called with."""

    WORKSPACE = 0  # address; with 0 the kernel only writes here how many doubles it needs
    MATRICES = 1
    MEMBERS = 2
    BASE = 3  # a value for every input
    VARIED = 4  # how many inputs differ between members
    VARIED_INPUTS = 5  # which ones
    ROWS = 6  # members x varied
    SETTINGS = 7
    DATA = 8  # data rows x grid points
    POINTS = 9  # grid points, both ends included
    RESULTS = 10  # (results + status + steps) x members
    SERIES = 11  # series x (members + 1) x grid points; idle lanes write to the spare row


class SolverSetting(IntEnum):
    """Places in the array of solver settings."""

    END = 0
    RTOL = 1
    ATOL = 2
    MAX_STEP = 3
    MAX_STEPS = 4
    STIFFNESS = 5  # hand over when the fastest rate exceeds the solution's by this; inf for never
    CORNER_STEP = 6  # the longest step across a corner or jump that no stop marks
