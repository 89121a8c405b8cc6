"""From an entry of `[flows]` to one scalar flow for each stratum."""

from collections.abc import Callable

from ..common.schema import place_of
from ..errors import InputError, located
from .schema import FlowEntry
from .strata.dimensions import Dims
from .strata.indexing import ExprArray, is_outside, require_inside
from .strata.scope import Scope
from .structure import Flow

End = tuple[ExprArray, float]  # some states, and what one unit of the flow adds to each


def read_flow(
    name: str, entry: FlowEntry, scope: Scope, states_in: Callable[[str], ExprArray]
) -> tuple[Dims, dict[str, Flow]]:
    """Leaves out elements that lead past the end of a dimension, or to their own source."""
    ends = _ends(name, entry, states_in)
    with located(place_of("flows", name, "rate")):
        rate = scope.read(entry.rate)
    dims = scope.strata.ordered([*rate.dims, *(dim for end, _ in ends for dim in end.dims)])
    if entry.source and entry.target:
        source = ends[0][0]
        extra = [dim for dim in dims if dim not in rate.dims and dim not in source.dims]
        if extra:
            raise InputError(
                f"{entry.target!r} ranges over {extra[0]}, but neither {entry.source!r} nor the "
                "rate does; pick one label, or multiply the rate by the share that goes to each"
            )
    columns = [(end.spread(dims), change) for end, change in ends]
    rates, flows = rate.spread(dims), {}
    for i, element in enumerate(scope.strata.elements(name, dims)):
        if any(is_outside(states[i]) for states, _ in columns):
            continue
        changes: dict[str, float] = {}
        for states, change in columns:
            changes[states[i].value] = changes.get(states[i].value, 0.0) + change
        changes = {state: change for state, change in changes.items() if change}
        if changes or entry.changes is not None:
            flows[element] = Flow(rates[i], changes, entry.infection, entry.about)
    if not flows:
        raise InputError("the flow goes from a state to itself, or past the end of a dimension")
    if rate.ragged:
        require_inside(flow.rate for flow in flows.values())
    return dims, flows


def _ends(name: str, entry: FlowEntry, states_in: Callable[[str], ExprArray]) -> list[End]:
    if entry.changes is not None:
        if entry.source or entry.target:
            raise InputError("'changes' takes the place of 'from' and 'to'")
        given = [("changes", state, change) for state, change in entry.changes.items() if change]
    elif entry.source == entry.target:
        cause = "goes from a state to itself" if entry.source else "needs 'from', 'to' or both"
        raise InputError(f"the flow {cause}")
    else:
        both = (("from", entry.source, -1.0), ("to", entry.target, 1.0))
        given = [(key, state, change) for key, state, change in both if state is not None]
    ends = []
    for key, state, change in given:
        with located(place_of("flows", name, key)):
            ends.append((states_in(state), change))
    return ends
