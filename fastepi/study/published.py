"""The `[published]` table: values from a paper, and whether a study's result agrees with them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

from ..common.schema import Bounds, Number, Schema, place_of, validate
from ..errors import InputError, located, unknown
from ..expressions.graph import Expr, evaluate, symbols
from ..expressions.parser import parse

if TYPE_CHECKING:
    import pandas as pd

    from .spec import StudySpec

AGREES, DIFFERS, NOT_COMPARED, UNDEFINED = "agrees", "differs", "not compared", "undefined"
_BRACES = re.compile(r"\{([^{}]*)\}")


class _ClaimKeys(Schema):
    of: str
    value: Number | None = None
    says: str = ""
    within: Any = None
    between: Bounds | None = None
    above: Number | None = None
    below: Number | None = None
    note: str = ""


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

    def measure(self, result: Any) -> float:
        with located(place_of("published", self.name, "of")):
            values = {symbol: _follow(result, path) for symbol, path in self.paths.items()}
        if any(map(math.isnan, values.values())):
            return math.nan
        return float(evaluate([self.formula], values)[0])

    def verdict(self, value: float) -> str:
        if not math.isfinite(value):
            return UNDEFINED
        if not self.test:
            return NOT_COMPARED
        on_edge = value in (self.low, self.high) and not self.strict
        return AGREES if self.low < value < self.high or on_edge else DIFFERS


def read_claims(study: StudySpec) -> list[Claim]:
    table = study.table("published")
    usual = table.pop("within", None)
    claims = []
    with study.located():
        for name, given in table.items():
            entry = validate(_ClaimKeys, given, "published", name)
            with located(place_of("published", name)):
                claims.append(_claim(name, entry, usual))
    return claims


def compared(study: StudySpec, result: Any, verdict: str | None = None) -> list[Comparison]:
    """A row for each claim. `result` is in its JSON form; `verdict` stands in for a real one."""
    rows = []
    with study.located():
        for claim in read_claims(study):
            value = math.nan if result is None else claim.measure(result)
            found = verdict or claim.verdict(value)
            rows.append(
                Comparison(claim.name, claim.published, value, claim.test, found, claim.note)
            )
    return rows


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


def _claim(name: str, entry: _ClaimKeys, usual: Any) -> Claim:
    if entry.value is None and not entry.says and not entry.between:
        raise InputError("give the published 'value', or in 'says' what the paper says")
    given = [k for k in ("within", "between", "above", "below") if getattr(entry, k) is not None]
    if len(given) > 1:
        raise InputError(f"give one test, not both {given[0]!r} and {given[1]!r}")
    if entry.within is not None and entry.value is None:
        raise InputError("'within' needs a 'value'")
    within = entry.within if given or entry.value is None else usual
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
    return Claim(name, published or test, test, entry.note, low, high, strict, *_formula(entry.of))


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
        paths[symbol := f"_{len(paths)}"] = match[1]
        return f" {symbol} "

    formula = parse(_BRACES.sub(stand_in, text if "{" in text else f"{{{text}}}"))
    for name in symbols(formula):
        if name not in paths:
            raise InputError(f"in a formula, each path goes in braces, as in {{{name}}}")
    if not paths:
        raise InputError("'of' names nothing in the result")
    return formula, paths


def _follow(result: Any, path: str) -> float:
    """The number at a path such as `elasticities/beta`, or `cases/beta/ST` in a list of rows."""
    here = result
    for step in (part.strip() for part in path.split("/")):
        if isinstance(here, list) and re.fullmatch(r"-?[0-9]{1,9}", step):
            if not -len(here) <= int(step) < len(here):
                return math.nan
            here = here[int(step)]
            continue
        if isinstance(here, list) and len(here) == 1 and step in _keys(here[0]):
            here = here[0]
        if isinstance(here, dict):
            if step not in here:
                raise InputError(unknown("key", step, here))
            here = here[step]
        elif isinstance(here, list):
            here = _rows_with(here, step)
            if not here:
                return math.nan
        else:
            raise InputError(f"{path!r} reaches a single value before {step!r}")
    if isinstance(here, list):
        if len(here) != 1:
            raise InputError(f"{path!r} leaves {len(here)} rows; add a label or a position")
        here = here[0]
    if isinstance(here, dict):
        if "value" not in here:
            raise InputError(f"{path!r} needs one more step: {', '.join(list(here)[:24])}")
        here = here["value"]
    if not isinstance(here, int | float | None):
        raise InputError(f"{path!r} is not a number")
    return math.nan if here is None else float(here)


def _keys(row: Any) -> dict[str, Any]:
    return row if isinstance(row, dict) else {}


def _rows_with(rows: list[Any], label: str) -> list[Any]:
    kept = [row for row in rows if label in _keys(row).values()]
    if rows and not kept:
        labels = (x for row in rows for x in _keys(row).values() if isinstance(x, str) and x)
        raise InputError(unknown("label", label, dict.fromkeys(labels)))
    return kept
