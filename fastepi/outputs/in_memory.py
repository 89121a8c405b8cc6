"""Running a few members in memory, and labelling what they give."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array, Integers
from ..common.schema import place_of
from ..errors import FastepiError, InputError, located, warn
from ..model.core import ModelCore
from .evaluator import Batch, Evaluator
from .functions import call_of, parse_output
from .resolve import Labelled, OutputSources
from .spec import OutputSpec, shared_coords

if TYPE_CHECKING:
    import xarray as xr

# Tighter than a study's: a few runs cost nothing, and their numbers get copied.
SIMULATION_RTOL = 1e-9
_MOST_SAMPLED = 256  # members, for the notes on their outputs

# Names to follow over time, or a study's outputs. None stands for what the model shows.
Wanted = Mapping[str, str] | Sequence[str] | None


def shown_names(model: ModelCore) -> Sequence[str]:
    return model.structure.show or model.strata.states


def wanted_outputs(model: ModelCore, wanted: Wanted, reserved: Collection[str]) -> OutputSources:
    """`reserved` lists the names that the result needs for itself."""
    outputs: OutputSources
    if isinstance(wanted, Mapping):
        outputs = wanted
    else:
        names = [wanted] if isinstance(wanted, str) else wanted or shown_names(model)
        if not names:
            raise InputError(f"{model.name} has no [states] to follow over time")
        outputs = followed(names)
    for name in outputs:
        if name in reserved:
            raise InputError(f"results keep the name {name!r} for themselves; choose another")
        if name in model.strata.dimensions:
            cause = f"{name!r} is a dimension of the model; choose another name"
            raise InputError(cause, place_of("outputs", name))
    return outputs


def followed(texts: Iterable[str]) -> dict[str, Labelled]:
    """The series of each expression, under its own text."""
    outputs = {}
    for text in texts:
        place = place_of("outputs", text)
        with located(place):
            outputs[text] = Labelled(call_of("series", parse_output(text)), place)
    return outputs


def run_rows(evaluator: Evaluator, rows: Array) -> Batch:
    """Rows that belong to no design are numbered from 0."""
    return evaluator(rows, np.arange(len(rows)))


def run_once(evaluator: Evaluator, what: str) -> Batch:
    """The one member of an evaluator that varies nothing. `what` names it if it fails."""
    rows = np.empty((1, 0))
    batch = run_rows(evaluator, rows)
    if status := int(batch.status[0]):
        cause = evaluator.why_failed(rows[0], 0, status)
        raise FastepiError(f"{what} could not be integrated: {cause}")
    return batch


def warn_of_failures(
    evaluator: Evaluator, rows: Array, members: Integers, status: NDArray[np.uint8]
) -> None:
    """The first failure is traced to its cause."""
    if len(failed := np.flatnonzero(status)):
        member, code = int(members[failed[0]]), int(status[failed[0]])
        cause = evaluator.why_failed(rows[failed[0]], member, code)
        warn(
            f"{len(failed):,} of {len(status):,} members failed and are NaN; "
            f"in member {member}, {cause}"
        )


def output_caveats(evaluator: Evaluator, rows: Array, status: NDArray[np.uint8]) -> list[str]:
    """From an even sample of the rows that succeeded."""
    kept = np.flatnonzero(status == 0)
    places = np.linspace(0, len(kept) - 1, min(len(kept), _MOST_SAMPLED)).astype(int)
    return evaluator.caveats(rows[kept[places]]) if len(kept) else []


def as_dataset(
    specs: Mapping[str, OutputSpec],
    batch: Batch,
    model: ModelCore,
    varied: Mapping[str, Array] | None = None,
    members: Integers | None = None,
) -> xr.Dataset:
    """The outputs over `member`. Given what is `varied`, it has those values and `status` too."""
    import xarray as xr

    variables: dict[str, Any]
    variables = {name: (("member", *spec.dims), batch.values[name]) for name, spec in specs.items()}
    coords: dict[str, Any] = {} if members is None else {"member": members}
    coords |= {dim: np.array(labels) for dim, labels in shared_coords(specs.values()).items()}
    if varied is not None:
        variables["status"] = ("member", batch.status)
        coords |= {name: ("member", column) for name, column in varied.items() if name not in specs}
    return xr.Dataset(variables, coords, {"model": model.name})
