"""The values of `long_run()`."""

from enum import IntFlag


class LongRunOutcome(IntFlag):
    """Starts that end differently add up. The numbers are written to stores, so never change."""

    DIES_OUT = 1
    SETTLES = 2
    OSCILLATES = 4


def describe_outcome(code: int) -> str:
    names = [str(outcome.name) for outcome in LongRunOutcome if code & outcome]
    return " or ".join(names).lower().replace("_", " ")
