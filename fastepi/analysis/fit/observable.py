"""What a series of data measures: a fit's `observe`, parsed."""

import re
from contextlib import suppress

from ...compiler.reducers import Reducers
from ...errors import InputError, located
from ...expressions.gradient import gradient
from ...expressions.graph import symbols
from ...expressions.parser import Parsed, parse_with_calls
from ...model.core import ModelCore
from ...outputs.calls import OutputContext, bind
from ...outputs.functions import call_of, function_name, functions_in, totals_as_daily
from ...outputs.resolve import Labelled, ResolvedOutputs

_FUNCTIONS = ("daily", "total", "series")


class Observable:
    def __init__(self, text: str, place: str) -> None:
        self.text, self._place = text, place
        with located(place):
            self._expr, self._calls = _parsed(text)
        used = functions_in(self._expr)
        self.is_daily, self.is_total = "daily" in used, "total" in used
        if self.is_daily and self.is_total:
            raise InputError("a series is either daily(...) or total(...), not both", place)

    def __str__(self) -> str:
        """What stands for it in a digest."""
        return self.text

    def reducers(self, context: OutputContext) -> Reducers:
        """They store it as their one series, with each running total as its daily increments."""
        series = Labelled(call_of("series", totals_as_daily(self._expr)), self._place)
        outputs = ResolvedOutputs({self.text: series}, context)
        if strata := outputs.specs[self.text].strata:
            cause = f"this has a value for each {strata[0]}; pick one, or use sum(...)"
            raise InputError(cause, self._place)
        if not symbols(*outputs.reducers.stored):
            raise InputError("expected something of the model's, not a number", self._place)
        return outputs.reducers

    def as_outputs(self) -> list[str]:
        """A study's outputs that keep it; of a running total, they keep the increments.

        A store's id depends on their text, so they quote what the user wrote.
        """
        if not self.is_total:
            return [f"series({self.text})"]
        return [f"daily({text})" for call, text in self._calls if function_name(call) == "total"]

    def counted(self) -> str:
        """Its text without `daily`, which would misname a sum over a longer period."""
        return re.sub(r"\bdaily\s*(?:\((\w+)\)|(?=\())", r"\1", self.text)

    def only_collects(self, model: ModelCore) -> bool:
        """Whether nothing drains it, as with the dead, or with N - S where immunity lasts."""
        if self._calls:
            return False
        try:
            (expanded,) = model.expand(self._expr)
        except InputError:
            return False  # `reducers` reports the fault
        states = [name for name in symbols(expanded) if name in model.derivatives]
        if all(state not in symbols(model.derivatives[state]) for state in states):
            return bool(states)
        if any(state in model.structure.equations for state in states):
            return False
        slopes = gradient(expanded, {**model.inputs, **model.numbers, "t": 0.0})
        return all(
            sum(slopes.get(state, 0.0) * change for state, change in flow.changes.items()) >= 0
            for flow in model.structure.flows.values()
        )


def _parsed(text: str) -> Parsed:
    if not text.strip():
        raise InputError("expected what the data measure, as in I or daily(infection)")
    try:
        return parse_with_calls(text, _FUNCTIONS)
    except InputError:
        # Whatever may stand inside series(...) is accepted, such as "I," with its comma.
        with suppress(InputError):
            inside = parse_with_calls(f"series({text})", _FUNCTIONS)
            if function_name(inside.expr) == "series" and bind(inside.expr, ("x",)):
                return inside
        raise
