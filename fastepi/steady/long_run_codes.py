"""The values of `long_run()`."""

from enum import IntFlag


class LongRunOutcome(IntFlag):
    """Starts that end differently add up. The numbers are written to stores, so never change."""

    DIES_OUT = 1
    SETTLES = 2
    OSCILLATES = 4


def describe_outcome(code: int) -> str:
    return " or ".join(
        str(fate.name).lower().replace("_", " ") for fate in LongRunOutcome if code & fate
    )
