"""The `[published]` table: values from a paper, and whether a study's result agrees with them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.schema import Bounds, Number, Schema, place_of, validate
from ..errors import InputError, located
from ..expressions.graph import Expr, evaluate, symbols
from ..expressions.parser import parse
from .readings import Reading, read

if TYPE_CHECKING:
    import pandas as pd

    from .spec import StudySpec

AGREES, DIFFERS, NOT_COMPARED, UNDEFINED = "agrees", "differs", "not compared", "undefined"
_BRACES = re.compile(r"\{([^{}]*)\}")
_TRIALS = 4096  # of a formula, within the intervals of its values


class _ClaimKeys(Schema):
    of: str
    value: Number | None = None
    says: str = ""
    within: Any = None
    between: Bounds | None = None
    above: Number | None = None
    below: Number | None = None
    note: str = ""
    extended: bool | str | None = None


class _UsualKeys(Schema):
    within: Any = None
    extended: bool | str = False


@dataclass(frozen=True)
class Comparison:
    """A row of `fastepi compare`."""

    quantity: str
    published: str
    fastepi: float
    test: str
    verdict: str
    note: str


COLUMNS = [field.name for field in fields(Comparison)]
# By the name of each study of a folder; a study that is compared alone has none.
Comparisons = Mapping[str | None, Sequence[Comparison]]


@dataclass(frozen=True)
class Claim:
    """`low` and `high` bound the values that agree; both are infinite if none is tested."""

    name: str
    published: str
    test: str
    note: str
    low: float
    high: float
    strict: bool
    formula: Expr
    paths: dict[str, str]  # by the symbol that stands for each
    extended: bool | str  # what the study adds to the paper's model

    def compare(self, result: Any, verdict: str | None = None) -> Comparison:
        """`result` is in its JSON form; `verdict` stands in for a real one."""
        readings, value, reason = {}, math.nan, ""
        if result is not None:
            with located(place_of("published", self.name, "of")):
                readings = {symbol: read(result, path) for symbol, path in self.paths.items()}
            values = {symbol: reading.value for symbol, reading in readings.items()}
            if not any(map(math.isnan, values.values())):
                value = float(evaluate([self.formula], values)[0])
        if not verdict:
            verdict = self.verdict(value)
            if verdict in (AGREES, DIFFERS) and (reason := self._objection(readings, value)):
                verdict = NOT_COMPARED
        note = "; ".join(filter(None, [reason, self.note]))
        return Comparison(self.name, self.published, value, self.test, verdict, note)

    def verdict(self, value: float) -> str:
        if not math.isfinite(value):
            return UNDEFINED
        if not self.test:
            return NOT_COMPARED
        on_edge = value in (self.low, self.high) and not self.strict
        return AGREES if self.low < value < self.high or on_edge else DIFFERS

    def _objection(self, readings: Mapping[str, Reading], value: float) -> str:
        """Why the test would say nothing about the paper, if so."""
        if self.extended:
            return "from an extended model" + (
                "" if self.extended is True else f": {self.extended}"
            )
        if loose := dict.fromkeys(name for each in readings.values() for name in each.loose):
            return f"on a bound or in a flat direction: {', '.join(loose)}"
        if not any(reading.interval for reading in readings.values()):
            return ""
        if self.verdict(value) == AGREES and len(readings) == 1 and not self.strict:
            return ""  # it is as near as was asked, which claims no difference
        low, high = self._extremes(readings)
        if self.verdict(low) != self.verdict(high) or low <= self.low <= self.high <= high:
            return f"within sampling error: {low:.3g} to {high:.3g}"
        return ""

    def _extremes(self, readings: Mapping[str, Reading]) -> tuple[float, float]:
        """Of the formula, as each value ranges over its interval. Half the trials are at ends."""
        rng, trials = np.random.default_rng(0), {}
        for symbol, reading in readings.items():
            low, high = reading.interval or (reading.value, reading.value)
            shares = rng.uniform(-0.5, 1.5, _TRIALS).clip(0, 1)
            trials[symbol] = np.append(low * (1 - shares) + high * shares, reading.value)
        values = np.ma.masked_invalid(np.asarray(evaluate([self.formula], trials)[0], float))
        return float(values.min()), float(values.max())


def read_claims(study: StudySpec) -> list[Claim]:
    table = study.table("published")
    # A claim may itself be named "extended".
    shared = [key for key in _UsualKeys.model_fields if not isinstance(table.get(key, {}), dict)]
    claims = []
    with study.located():
        usual = validate(_UsualKeys, {key: table.pop(key) for key in shared}, "published")
        for name, given in table.items():
            entry = validate(_ClaimKeys, given, "published", name)
            with located(place_of("published", name)):
                claims.append(_claim(name, entry, usual))
    return claims


def compared(study: StudySpec, result: Any, verdict: str | None = None) -> list[Comparison]:
    """A row for each claim."""
    with study.located():
        return [claim.compare(result, verdict) for claim in read_claims(study)]


def as_rows(comparisons: Comparisons) -> list[dict[str, Any]]:
    return [
        ({"study": study} if study else {}) | asdict(row)
        for study, rows in comparisons.items()
        for row in rows
    ]


def as_frame(comparisons: Comparisons) -> pd.DataFrame:
    import pandas as pd

    rows = as_rows(comparisons)
    return pd.DataFrame(rows, columns=list(rows[0]) if rows else COLUMNS)


def _claim(name: str, entry: _ClaimKeys, usual: _UsualKeys) -> Claim:
    if entry.value is None and not entry.says and not entry.between:
        raise InputError("give the published 'value', or in 'says' what the paper says")
    given = [k for k in ("within", "between", "above", "below") if getattr(entry, k) is not None]
    if len(given) > 1:
        raise InputError(f"give one test, not both {given[0]!r} and {given[1]!r}")
    if entry.within is not None and entry.value is None:
        raise InputError("'within' needs a 'value'")
    within = entry.within if given or entry.value is None else usual.within
    low, high, test = -math.inf, math.inf, ""
    if entry.between:
        (low, high), test = entry.between, "from {:g} to {:g}".format(*entry.between)
    elif entry.above is not None:
        low, test = entry.above, f"above {entry.above:g}"
    elif entry.below is not None:
        high, test = entry.below, f"below {entry.below:g}"
    elif within is not None and entry.value is not None:
        margin = _margin(within, entry.value)
        low, high, test = entry.value - margin, entry.value + margin, f"within {within}"
    elif not entry.note:
        raise InputError("give 'within', 'between', 'above' or 'below', or a 'note' on why not")
    published = entry.says or ("" if entry.value is None else f"{entry.value:.10g}")
    strict = entry.above is not None or entry.below is not None
    extended = usual.extended if entry.extended is None else entry.extended
    formula, paths = _formula(entry.of)
    return Claim(
        name, published or test, test, entry.note, low, high, strict, formula, paths, extended
    )


def _margin(within: Any, value: float) -> float:
    relative = isinstance(within, str) and within.endswith("%")
    try:
        size = float(within[:-1] if relative else within)
    except (TypeError, ValueError):
        size = math.nan
    if isinstance(within, bool) or not 0 <= size < math.inf:
        raise InputError(f"'within' is a number from 0, or a percentage as in \"1%\": {within!r}")
    return abs(value) * size / 100 if relative else size


def _formula(text: str) -> tuple[Expr, dict[str, str]]:
    paths: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        known = {path: symbol for symbol, path in paths.items()}
        paths[symbol := known.get(match[1], f"_{len(paths)}")] = match[1]
        return f" {symbol} "

    formula = parse(_BRACES.sub(stand_in, text if "{" in text else f"{{{text}}}"))
    for name in symbols(formula):
        if name not in paths:
            raise InputError(f"in a formula, each path goes in braces, as in {{{name}}}")
    if not paths:
        raise InputError("'of' names nothing in the result")
    return formula, paths
