"""The symbols that fastepi makes up, as opposed to those that a model declares.

Each is named `#kind` or `#kind:key`. The parser reads no `#`, so a model cannot define one, and
each use has a kind of its own in `Generated`, so two features cannot collide. To add a kind, add a
line there. Only this file writes such a name or takes one apart.
"""

from __future__ import annotations

from enum import StrEnum, auto

from .graph import Expr, sym


class Generated(StrEnum):
    """Each comment gives the key, if there is one, and then what the symbol stands for."""

    # Reading a model
    OUTSIDE = auto()  # a subscripted name: an element past the end of its dimension
    ARGUMENT = auto()  # position: an argument of an SBML function definition

    # Inputs of a kernel, besides the model's parameters
    INITIAL = auto()  # state: its initial value
    RTOL = auto()
    ATOL = auto()
    MIDDLE = auto()  # the time halfway between two stops

    # `Reducers`. A kernel's tapes read V, MARK, FOLD, DAILY and DATUM as groups of the same name.
    V = auto()  # a state's position: its part of a direction in state space
    MARK = auto()  # number: a value at one time
    TOTAL = auto()  # number: an integral over the run
    PEAK = auto()  # number: a largest value
    PEAK_TIME = auto()  # number: its time
    SERIES = auto()  # number: a value for each day
    DAILY = auto()  # number: an integral over the past day
    DATUM = auto()  # row: today's entry in a run's data
    FOLD = auto()  # number: a value carried from day to day
    BEFORE = auto()  # position: yesterday's value, until its fold has a number

    # Outputs and fits
    LABELLED = auto()  # number: an output whose label is no name
    DIRECT = auto()  # number: a result that needs no run, such as r0()
    SHOWN = auto()  # number: something that a simulation follows
    SIZE = auto()  # a series' position: the size parameter of its loss

    # Scenarios
    USUAL = auto()  # parameter: its value where no schedule applies
    BASELINE = auto()  # parameter: its value in the baseline
    ON_DAY = auto()  # day, parameter: its value on the day that a call such as r0(t=30) names
    PIECE = auto()  # field, position, parameter: one number of a schedule

    # R0, equilibria and bifurcations
    ALONG = auto()  # unknown: its part of the direction of a derivative
    DIRECTION = auto()  # order, unknown: the same, for each order of a higher derivative
    SIDE = auto()  # number: 1 or 0, for the side of a switch that is in force
    FORCE = auto()  # the force of infection at which a scan holds the model
    HEALTHY = auto()  # state: its disease-free value
    HELD = auto()  # infected state: its value in a denominator, which R(t) holds still
    LEVEL = auto()  # the logarithm of the scale of the states, in a long run

    # Optimal control
    COSTATE = auto()  # a rate's position: its costate
    NUMBER = auto()  # number: a constant that has become an input
    FIXED = auto()  # number: a part of the Hamiltonian that a control does not change
    CONTROL = auto()  # position: a control's value in a cell
    CELL = auto()  # "start", "length" or "middle": that of a cell of the mesh
    CONTROLLED = auto()  # 1 under the optimal controls, and 0 at baseline

    def named(self, *key: str | int) -> str:
        return ":".join([f"#{self}", *map(str, key)])

    def symbol(self, *key: str | int) -> Expr:
        return sym(self.named(*key))


def is_generated(name: str) -> bool:
    return name.startswith("#")


def kind_of(name: str) -> Generated | None:
    """None for a name that is not generated."""
    return Generated(name[1:].partition(":")[0]) if is_generated(name) else None


def key_of(name: str) -> str:
    """The key of a generated name, as text."""
    return name.partition(":")[2]
