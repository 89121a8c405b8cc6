"""Series that have names: `source/place/measure`."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from ..common.schema import Document
from ..errors import InputError, unknown
from .downloads import obtain
from .sources import FILES

_MEASURES = ("cases", "deaths", "recovered")
_INDIAN_HEADINGS = {"cases": "Confirmed", "deaths": "Deceased", "recovered": "Recovered"}
_STATES = {
    "India": "TT",
    "Andhra Pradesh": "AP",
    "Karnataka": "KA",
    "Kerala": "KL",
    "Maharashtra": "MH",
    "Tamil Nadu": "TN",
    "West Bengal": "WB",
}
_DISTRICTS = {"Bengaluru": "Bengaluru Urban", "Chennai": "Chennai"}
_WHO = {"India": "IN", "US": "US", "Brazil": "BR", "Italy": "IT", "France": "FR"}
_JHU = ("US", "India", "Brazil")
# JHU wrote zeros once it stopped counting recoveries.
_LAST_RECOVERED = {"US": "2020-12-13", "India": "2021-08-04", "Brazil": "2021-08-04"}


@dataclass(frozen=True)
class NamedSeries:
    label: str
    table: Document  # a `data` table whose files are keys of FILES
    counts: bool

    @property
    def files(self) -> list[str]:
        parts = self.table["parts"].values() if "parts" in self.table else [self.table]
        return list(dict.fromkeys(part["file"] for part in parts))

    @property
    def credit(self) -> str:
        return FILES[self.files[0]].credit


def _series_of_place(
    source: str, place: str, daily: dict[str, Document], totals: dict[str, Document]
) -> dict[str, NamedSeries]:
    stem = f"{source}/{place.lower().replace(' ', '-')}"
    found = {
        f"{stem}/{m}": NamedSeries(f"{place}, daily {m.replace('-', ' ')}", t, True)
        for m, t in daily.items()
    }
    found |= {
        f"{stem}/total-{m}": NamedSeries(f"{place}, total {m.replace('-', ' ')}", t, False)
        for m, t in totals.items()
    }
    if "recovered" in totals:
        table = {
            "formula": "cases - deaths - recovered",
            "parts": {m: totals[m] for m in _MEASURES},
        }
        found[f"{stem}/active"] = NamedSeries(f"{place}, active cases", table, False)
    return found


def _with_keys(tables: dict[str, Document], **keys: Any) -> dict[str, Document]:
    return {measure: table | keys for measure, table in tables.items()}


@cache
def entries() -> dict[str, NamedSeries]:
    found: dict[str, NamedSeries] = {}
    columns = {measure: column.lower() for measure, column in _INDIAN_HEADINGS.items()}
    columns |= {"first-doses": "vaccinated1", "second-doses": "vaccinated2"}
    for place, district in _DISTRICTS.items():
        rows: Document = {
            "file": "districts_bengaluru_chennai_2021.csv",
            "where": {"district": district},
        }
        daily = {m: rows | {"column": f"delta_{c}"} for m, c in columns.items()}
        totals = {m: rows | {"column": f"total_{c}"} for m, c in columns.items()}
        found |= _series_of_place("districts", place, daily, totals)
    for place, code in _STATES.items():
        # A state is listed from its first case, and early on only when something changed.
        rows = {"file": "states.csv", "where": {"State": place}, "period": 1, "fill": "previous"}
        totals = {m: rows | {"column": c} for m, c in _INDIAN_HEADINGS.items()}
        found |= _series_of_place(
            "states", place, _with_keys(totals, cumulative=True, total_before=0), totals
        )
        rows = {"file": "state_wise_daily.csv", "column": code}
        daily = {m: rows | {"where": {"Status": c}} for m, c in _INDIAN_HEADINGS.items()}
        found |= _series_of_place("states-daily", place, daily, _with_keys(daily, accumulate=True))
    for place, code in _WHO.items():
        rows = {"file": "WHO-COVID-19-global-data.csv", "where": {"Country_code": code}}
        daily = {m: rows | {"column": f"New_{m}"} for m in ("cases", "deaths")}
        found |= _series_of_place(
            "who", place, daily, {m: rows | {"column": f"Cumulative_{m}"} for m in daily}
        )
    for source, file in (
        ("jhu", "time_series_covid19_{}_global.csv"),
        ("jhu-2021", "jhu_2021-02_{}_us_india_brazil.csv"),
    ):
        for place in _JHU:
            rows = {"where": {"Country/Region": place}}
            totals = {
                m: rows | {"file": file.format(m.replace("cases", "confirmed"))} for m in _MEASURES
            }
            totals["recovered"]["to"] = _LAST_RECOVERED[place]
            found |= _series_of_place(source, place, _with_keys(totals, cumulative=True), totals)
    return found


def looks_named(text: str) -> bool:
    """Whether it starts with the name of a source, and has no file's extension."""
    sources = {name.split("/")[0] for name in entries()}
    return "." not in text and text.lower().split("/")[0] in sources


def find(name: str) -> NamedSeries:
    key = name.strip().lower().replace(" ", "-").replace("_", "-")
    if key not in entries():
        raise InputError(f"{unknown('series', name, entries())} (`fastepi data --list` shows them)")
    return entries()[key]


def resolve(entry: NamedSeries) -> tuple[Document, tuple[str, ...]]:
    """The entry's table with the paths of its files, which are downloaded if need be, and notes."""
    obtained = {file: obtain(file) for file in entry.files}

    def placed(table: Document) -> Document:
        if "parts" in table:
            return table | {"parts": {name: placed(p) for name, p in table["parts"].items()}}
        return table | {"file": obtained[table["file"]][0]}

    return placed(entry.table), tuple(note for _, note in obtained.values() if note)
