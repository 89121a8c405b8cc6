"""The status codes that say how a member's integration ended."""

from enum import IntEnum


class Status(IntEnum):
    """The numbers are written to stores, so they never change."""

    OK = 0
    NOT_RUN = 1
    UNDEFINED = 2
    BLOW_UP = 3
    NEGATIVE = 4
    OUT_OF_STEPS = 5
    STALLED = 6
    STIFF = 7  # a hand-over to the implicit method; never stored
