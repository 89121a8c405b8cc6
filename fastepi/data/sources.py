"""The files behind the named series: where each comes from, and whom to credit."""

import csv
import datetime
import io
import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .dates import read_dates
from .rdata import read_frame

HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Source:
    credit: str
    upstream: dict[str, str | None]  # paths on HOST, pinned to a commit, with their SHA-256
    build: Callable[[Sequence[bytes]], bytes] | None = None  # makes the file from those
    copy: str | None = None  # the SHA-256 of the built file, or of a subset that will do

    @property
    def checksums(self) -> set[str | None]:
        return {self.copy, *self.upstream.values()}


def _csv(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


_DAYS = [datetime.date(2021, 1, 16) + datetime.timedelta(day) for day in range(289)]
_DISTRICTS = (("KA", "Karnataka", "Bengaluru Urban"), ("TN", "Tamil Nadu", "Chennai"))
_COUNTS = [
    (kind, measure)
    for kind in ("total", "delta")
    for measure in ("confirmed", "recovered", "deceased", "vaccinated1", "vaccinated2")
]


def _assemble_districts(files: Sequence[bytes]) -> bytes:
    rows = [["date", "state", "district", *map("_".join, _COUNTS)]]
    for day, raw in zip(_DAYS, files, strict=True):
        report = json.loads(raw)
        for code, state, district in _DISTRICTS:
            found = report[code]["districts"][district]
            # The publisher leaves out a count that is zero.
            counts = [found.get(kind, {}).get(measure, 0) for kind, measure in _COUNTS]
            rows.append([day.isoformat(), state, district, *counts])
    return _csv(rows)


def _convert_jhu(files: Sequence[bytes]) -> bytes:
    """Three countries of an R data frame, in the publisher's own wide layout."""
    frame = read_frame(files[0])
    _, countries, latitudes, longitudes, *counts = frame.values()
    names = [re.sub(r"\.", "/", name.removeprefix("X")) for name in list(frame)[4:]]
    dates = read_dates(names, "mdy")
    header = [f"{dates[name].month}/{dates[name].day}/{dates[name]:%y}" for name in names]
    rows: list[list[Any]] = [["Province/State", "Country/Region", "Lat", "Long", *header]]
    for row in map(countries.index, ("Brazil", "India", "US")):
        place = ["", countries[row], latitudes[row], longitudes[row]]
        rows.append([*place, *(int(column[row]) for column in counts)])
    return _csv(rows)


_INDIA = "covid19india.org volunteers; incovid19.org"
_INDIA_DAILY = "incovid19/data/17414fbb5a90f87fab10dcc48cab1cb2b0691753/v4/min"
_INDIA_LATEST = "incovid19/data/459cd20f854016b955715f42b07b64ec09736cc4/csv/latest"
_WHO = "kamogeloo/WSOA3029A_1693173/c4a6082ddbd14775ae363a36e89843a54afb03eb"
_JHU = "JHU CSSE COVID-19 Data; Dong, Du and Gardner (2020); CC BY 4.0"
_JHU_2022 = "mgharamti/SEIR_EnKF/29a70d7f8beaf81c17fa4c2d07cd906b71a27d13"
_JHU_2021 = "mponce0/covid19.analytics/7cc439f0da03732df939e2838cee008d22fef0df/inst/extdata"
# For each measure: the release of June 2022, that of February 2021, and the latter as converted.
_JHU_CHECKSUMS = {
    "confirmed": (
        "8b7694f0854143e11e02eefd52ac59f91809d70b51c76459da954f67c4cdcb6a",
        "69b5e9e05f37985e5284a7e67325a347923f0e3add23214800006e1055bfafe5",
        "11475535827556170289a8655b1e6635174e47798c516e166280ca2c316ebe3e",
    ),
    "deaths": (
        "21c92a5235acf0c53c703917f22b39f9d82d733cdb2faf17006f569d1bd1dc78",
        "358ba754be1ff24b2368f42e9312b64c3723b91c30516952e6bb0d9dc945bb66",
        "dcc854049b84f18d702b47943291e42080c01bfd6e3af6ccb2ecc27d69c63970",
    ),
    "recovered": (
        "0f90e177b34a91135d4fa5747835080d766f84f25fb02a44c24ff3531cc24d07",
        "0ee305217fa6bef8b88a5496de474fc83313c818a8858691a48448d8b034b5af",
        "adc4861c5c49b410f341d283637932f1eb032a34022f95c4119d63ff795bc295",
    ),
}
_STATES = "9304c046a977bd3248edaab461592bd8861c4efc0a9bcd2f5e01cd41d81d941b"
_STATES_DAILY = "423d4346df7c917992aff0893f4f92ce185d9062e53c168da0f95479cf087784"
_WHO_WHOLE = "e926a7344d7e9306f68216ba43879390064dda159013ea8a94ae22abbd581eca"

FILES = {
    "districts_bengaluru_chennai_2021.csv": Source(
        _INDIA,
        {f"{_INDIA_DAILY}/data-{day}.min.json": None for day in _DAYS},
        _assemble_districts,
        "f1fd511bf3e32ee3cd2bb054160b1db4436d82eaf22dedee4a8211217d07bac3",
    ),
    "states.csv": Source(_INDIA, {f"{_INDIA_LATEST}/states.csv": _STATES}),
    "state_wise_daily.csv": Source(
        _INDIA, {f"{_INDIA_LATEST}/state_wise_daily.csv": _STATES_DAILY}
    ),
    "WHO-COVID-19-global-data.csv": Source(
        "World Health Organization",
        {f"{_WHO}/WHO-COVID-19-global-data.csv": _WHO_WHOLE},
        copy="5176f677ad503fa00b83c92735a4c7e8d666b99df7f15cff9950b78a658a0978",
    ),
}
for _measure, (_late, _early, _converted) in _JHU_CHECKSUMS.items():
    _name = f"time_series_covid19_{_measure}_global.csv"
    FILES[_name] = Source(_JHU, {f"{_JHU_2022}/{_name}": _late})
    FILES[f"jhu_2021-02_{_measure}_us_india_brazil.csv"] = Source(
        f"{_JHU}; as bundled by M. Ponce in covid19.analytics",
        {f"{_JHU_2021}/{_name}.RDS": _early},
        _convert_jhu,
        _converted,
    )
