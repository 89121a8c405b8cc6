"""Which variables a store has, and how its members are cut into chunks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastepi_kernels.status import Status

from ..common.arrays import ceil_div
from ..outputs.spec import OutputSpec, shared_coords

STATUS = "status"
# All that is not zarr lies inside an array's directory, where zarr readers never look.
RECORDS = f"{STATUS}/records"
LOCK = f"{STATUS}/lock"

MEMBER_BYTES = 2**30  # the most that one member may store; Blosc takes under 2 GiB at a time
_CHUNK_BYTES = 2**25
_FILES = 4000
_TASKS = 32
_USUAL_CHUNK = 2**14
_USUAL_STATE_DAYS = 2**13


@dataclass(frozen=True)
class Layout:
    members: int
    chunk_members: int
    parameters: Sequence[str]
    outputs: Mapping[str, OutputSpec]

    @cached_property
    def variables(self) -> dict[str, OutputSpec]:
        """In the order of writing: `status` comes last, so it never vouches for missing values."""
        varied = {name: OutputSpec(name) for name in self.parameters}
        return {**varied, **self.outputs, STATUS: OutputSpec(STATUS)}

    @cached_property
    def dimensions(self) -> dict[str, Sequence[Any]]:
        return shared_coords(self.outputs.values())

    @cached_property
    def member_bytes(self) -> int:
        doubles = len(self.parameters) + sum(spec.width for spec in self.outputs.values())
        return 8 * doubles + 1  # the status is one byte

    @property
    def chunks(self) -> range:
        return range(ceil_div(self.members, self.chunk_members))

    def span(self, chunk: int) -> range:
        """The members of a chunk."""
        start = chunk * self.chunk_members
        return range(start, min(start + self.chunk_members, self.members))

    def key(self, name: str, chunk: int) -> str:
        return f"{name}/c/{chunk}" + "/0" * len(self.variables[name].dims)

    def empty(self, name: str, members: int) -> NDArray[Any]:
        return np.empty((members, *self.variables[name].shape), "u1" if name == STATUS else "<f8")

    def fill_value(self, name: str) -> float:
        return int(Status.NOT_RUN) if name == STATUS else math.nan


def choose_chunk_members(layout: Layout, state_days: int, may_grow: bool) -> int:
    """Small enough to share out and to lose in a crash, large enough to keep files few.

    It depends on no timing and no worker count, so a study gives the same files anywhere.
    """
    heaviness = max(state_days / _USUAL_STATE_DAYS, 1)
    usual = _USUAL_CHUNK / heaviness
    # A store keeps its chunks when extended, so one that may grow starts with long ones.
    for_tasks = 2 * usual if may_grow else min(max(layout.members, usual) / _TASKS, usual)
    for_files = layout.members * (len(layout.variables) + 1) / _FILES
    wanted = 1 << math.ceil(math.log2(max(for_tasks, for_files, 16)))
    most = 1 << max((_CHUNK_BYTES // layout.member_bytes).bit_length() - 1, 0)
    return min(wanted, most) if may_grow else min(wanted, most, layout.members)
