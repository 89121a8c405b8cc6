"""What each status of a member means to a user."""

from fastepi_kernels.status import Status

EXPLANATIONS: dict[int, str] = {
    Status.OK: "succeeded",
    Status.NOT_RUN: "not yet run",
    Status.UNDEFINED: "a rate or an initial value was undefined, as with 0/0 or log(-1)",
    Status.BLOW_UP: "a state grew without bound",
    Status.NEGATIVE: "a state went negative (if it may, declare it with signed = true)",
    Status.OUT_OF_STEPS: "ran out of steps (see max_steps in [solver])",
    Status.STALLED: "the step shrank to nothing, at a singularity or a switch that chatters",
}


def explain(status: int) -> str:
    """Also of a status that a later version stored."""
    return EXPLANATIONS.get(status, "a reason that this version does not know")
