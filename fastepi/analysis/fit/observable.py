"""What a series of data measures: a fit's `observe`, parsed."""

from contextlib import suppress

from ...compiler.reducers import Reducers
from ...errors import InputError, located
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

    def only_collects(self, model: ModelCore) -> bool:
        """Whether it is made of states that nothing drains, such as the dead."""
        if self._calls:
            return False
        try:
            names = symbols(*model.expand(self._expr))
        except InputError:
            return False  # `reducers` reports the fault
        states = [name for name in names if name in model.derivatives]
        return bool(states) and all(s not in symbols(model.derivatives[s]) for s in states)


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
