"""Erlang waiting times: a state as a chain of substages, with its mean waiting time kept.

The exits of a state share one clock. If their rates per head add up to h, people move along the
k substages at k * h, and leave the last by each exit in proportion to its rate. So the mean wait
stays 1 / h and each exit keeps its share. An exit in `any_stage` acts on every substage instead.
"""

import dataclasses
from collections.abc import Collection, Mapping

from .. import limits
from ..common.schema import place_of
from ..errors import InputError
from ..expressions.graph import ONE, ZERO, Expr, build, node, sym, total, walk, where
from .strata.dimensions import split_name, with_subscript
from .structure import Event, Flow, Structure

Stages = Mapping[str, tuple[str, ...]]

_LINEAR = ("mul", "div", "add", "sub", "neg", "where")


def stage_names(state: str, count: int) -> tuple[str, ...]:
    return tuple(with_subscript(state, f"stage{i + 1}") for i in range(count))


def split_stages(whole: Structure, any_stage: Collection[str]) -> Structure:
    """`whole` with each state in its `strata.stages` split. `any_stage` names declared flows."""
    stages = whole.strata.stages
    states = {
        part: dataclasses.replace(value, expr=ZERO) if i else value
        for name, value in whole.states.items()
        for i, part in enumerate(stages.get(name, (name,)))
    }
    sums = {name: total(map(sym, parts)) for name, parts in stages.items()}
    flows, flow_sums = _flows(whole, any_stage)
    infected = whole.infected
    if infected:
        infected = tuple(part for state in infected for part in stages.get(state, (state,)))
    return dataclasses.replace(
        whole,
        states=states,
        lets={**sums, **flow_sums, **whole.lets},
        flows=flows,
        events={name: _event(event, stages) for name, event in whole.events.items()},
        infected=infected,
    )


def _flows(whole: Structure, any_stage: Collection[str]) -> tuple[dict[str, Flow], dict[str, Expr]]:
    stages = whole.strata.stages
    definitions = {**whole.lets, **{name: flow.rate for name, flow in whole.flows.items()}}
    clocks: dict[str, Expr] = {}
    flows: dict[str, Flow] = {}
    sums: dict[str, Expr] = {}
    for name, flow in whole.flows.items():
        declared = split_name(name)[0]
        sources = [state for state in flow.sources if state in stages]
        if not sources:
            flows[name] = _routed(flow, flow.rate, stages, {})
            continue
        if len(sources) > 1:
            cause = f"a flow can take from one state with stages, not {' and '.join(sources)}"
            raise InputError(cause, place_of("flows", declared))
        source, parts = sources[0], stages[sources[0]]
        per_head = _divided(flow.rate, source, definitions)
        if per_head is None:
            raise InputError(
                f"{source!r} has stages, so the rate of a flow out of it must be {source} times a "
                f"rate per head, as in gamma * {split_name(source)[0]}",
                place_of("flows", declared, "rate"),
            )
        moves = [s for s in flow.targets if split_name(s)[0] == split_name(source)[0]]
        if moves or declared in any_stage:
            names = stage_names(name, len(parts))
            for i, part in enumerate(parts):
                places = dict.fromkeys([source, *moves], i)
                flows[names[i]] = _routed(flow, per_head * sym(part), stages, places)
            sums[name] = total(map(sym, names))
        else:
            clocks[source] = clocks.get(source, ZERO) + -flow.changes[source] * per_head
            rate = len(parts) * per_head * sym(parts[-1])
            flows[name] = _routed(flow, rate, stages, {source: -1})
    for state, clock in clocks.items():
        parts = stages[state]
        for i in range(1, len(parts)):
            flows[with_subscript(state, f"stage{i} to stage{i + 1}")] = Flow(
                len(parts) * clock * sym(parts[i - 1]), {parts[i - 1]: -1.0, parts[i]: 1.0}
            )
    return flows, sums


def _routed(flow: Flow, rate: Expr, stages: Stages, places: Mapping[str, int]) -> Flow:
    """`flow` between substages: the first of each state, unless `places` gives another."""
    changes = {stages.get(s, (s,))[places.get(s, 0)]: n for s, n in flow.changes.items()}
    return dataclasses.replace(flow, rate=rate, changes=changes)


def _divided(rate: Expr, state: str, definitions: Mapping[str, Expr]) -> Expr | None:
    """`rate / state` with the division cancelled, so that an empty state gives no 0 / 0."""
    quotients: dict[Expr, Expr | None] = {sym(state): ONE, ZERO: ZERO}

    def of(root: Expr, depth: int) -> Expr | None:
        for f in walk([root], stop=lambda f: f in quotients or f.op not in _LINEAR):
            if f not in quotients:
                quotients[f] = _quotient(f, [quotients.get(arg) for arg in f.args])
                if f.op == "sym" and f.value in definitions and depth < limits.EXPRESSION_DEPTH:
                    quotients[f] = of(definitions[f.value], depth + 1)
        return quotients[root]

    return of(rate, 0)


def _quotient(f: Expr, parts: list[Expr | None]) -> Expr | None:
    """`f` over a state, given each argument over it; None wherever the state is no factor."""
    if f.op in ("mul", "div") and parts[0] is not None:
        return build(f.op, parts[0], f.args[1])
    if f.op == "mul" and parts[1] is not None:
        return f.args[0] * parts[1]
    if f.op == "where" and parts[1] is not None and parts[2] is not None:
        return where(f.args[0], parts[1], parts[2])
    known = [part for part in parts if part is not None]
    if f.op in ("add", "sub", "neg") and len(known) == len(parts):
        return build(f.op, *known)
    return None


def _event(event: Event, stages: Stages) -> Event:
    """A rise enters the first substage; a fall takes the same share of each."""
    assignments = {}
    for state, new in event.assignments.items():
        if state not in stages:
            assignments[state] = new
            continue
        old = sym(state)
        kept = where(new < old, node("div", (new, old)), 1)
        for i, part in enumerate(stages[state]):
            assignments[part] = kept * sym(part) + (ZERO if i else build("max", new - old, 0))
    return dataclasses.replace(event, assignments=assignments)
