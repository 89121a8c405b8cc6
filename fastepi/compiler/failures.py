"""What each status of a member means to a user."""

from fastepi_kernels.status import Status

EXPLANATIONS: dict[int, str] = {
    Status.OK: "succeeded",
    Status.NOT_RUN: "not yet run",
    Status.UNDEFINED: "a rate or an initial value was undefined",
    Status.BLOW_UP: "a state grew without bound",
    Status.NEGATIVE: "a state went negative",
    Status.OUT_OF_STEPS: "ran out of steps",
    Status.STALLED: "the step shrank to nothing",
}


def explain(status: int) -> str:
    """Also of a status that a later version stored."""
    return EXPLANATIONS.get(status, "a reason that this version does not know")
