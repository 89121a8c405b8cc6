"""A first study of any model, as the text of a study file."""

import json

from ..errors import InputError
from ..expressions.graph import symbols
from ..expressions.text import number_text
from ..model.core import ModelCore
from ..model.strata.dimensions import split_name
from ..outputs.in_memory import shown_names

_MOST_VARIED = 8
_MOST_STATES_SHOWN = 4
_DAYS = 365


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _quoted(name)


def starter_study(model: ModelCore, source: str, preset: str | None, values: dict[str, str]) -> str:
    """`model` already has `preset` and `values` applied."""
    lines = [
        f"model = {_quoted(source)}  # a built-in name, or a path relative to this file",
        *([f"preset = {_quoted(preset)}"] if preset else []),
        f"days = {_DAYS}",
        "seed = 1",
        "",
        "[set]  # fixed parameters and initial states",
        *(f"{_key(name)} = {_value(text)}" for name, text in values.items()),
        "",
        "[vary]  # [low, high] is uniform; { loguniform = [low, high] } and others work too",
        *_varied(model, values),
        "",
        "[design]",
        'kind = "sobol"  # or lhs (for PRCC), grid, morris, efast, table',
        "n = 4096",
        "",
        "[outputs]",
        *(f"{_key(name)} = {_quoted(text)}" for name, text in _outputs(model).items()),
    ]
    return "\n".join(lines) + "\n"


def _value(text: str) -> str:
    try:
        return number_text(float(text))
    except ValueError:
        return _quoted(text)


def _varied(model: ModelCore, fixed: dict[str, str]) -> list[str]:
    """Those with a declared range, or failing that the rates' own parameters, within 25%."""
    values = model.parameters
    entries = {
        # A preset may count in other units than the ranges do.
        name: f"[{number_text(low)}, {number_text(high)}]" if low <= values[name] <= high else ""
        for name, (low, high) in model.ranges.items()
    }
    if not entries:
        used = set(symbols(*model.derivatives.values()))
        entries = {name: "" for name in values if name in used or not model.states}
    lines = [
        f"{_key(name)} = {entry or '{ within = 0.25 }'}"
        for name, entry in entries.items()
        if name not in fixed and split_name(name)[0] not in fixed and (entry or values[name])
    ]
    if not lines:
        raise InputError(f"{model.name} has no parameter left to vary", file=model.file)
    return lines[:_MOST_VARIED]


def _outputs(model: ModelCore) -> dict[str, str]:
    def summed(name: str) -> str:
        return f"sum({name})" if name in model.strata.arrays else name

    flows = model.structure.flows
    marked = dict.fromkeys(split_name(name)[0] for name, flow in flows.items() if flow.infection)
    if marked:
        new = " + ".join(map(summed, marked))
        outputs = {
            "infections": f"total({new})",
            "worst_day": f"peak(daily({new}))",
            "worst_day_time": f"peak_time(daily({new}))",
        }
    elif not model.states:
        raise InputError(f"{model.name} has no [states] to report on", file=model.file)
    else:
        shown = shown_names(model)[:_MOST_STATES_SHOWN]
        outputs = {f"final_{name}": f"final({summed(name)})" for name in shown}
    return {f"{name}_" if name in model.names else name: text for name, text in outputs.items()}
