"""Real files, against pandas told exactly how each is laid out."""

import pandas as pd
import pytest

from fastepi import read_data

GERMAN = {"sep": ";", "thousands": ".", "decimal": ",", "nrows": 360, "dtype": {"Datum": str}}
LONG = [
    ("covid/case_time_series.csv", "Daily Deceased", {}, "Date", "%d %B %Y"),
    ("covid/chennai_data.csv", "wdata", {}, "date", "ISO8601"),
    ("covid/districts_*.csv", "delta_recovered", {"district": "Chennai"}, "date", "ISO8601"),
    ("covid/state_wise_daily.csv", "MH", {"Status": "Confirmed"}, "Date", "%d-%b-%y"),
    ("covid/states.csv", "Tested", {"State": "Kerala"}, "Date", "ISO8601"),
    ("layouts/WHO*", "New_cases", {"Country_code": "NA"}, "Date_reported", "ISO8601"),
    ("layouts/owid*", "new_cases_per_million", {"location": "Spain"}, "date", "ISO8601"),
    ("layouts/ecdc*", "cases", {"geoId": "IN"}, "dateRep", "%d/%m/%Y"),
    ("layouts/rki*", "Schätzer_Neuerkrankungen", {}, "Datum", "%d.%m.%Y"),
    ("layouts/rki*", "Schätzer_7_Tage_R_Wert", {}, "Datum", "%d.%m.%Y"),
    ("layouts/dpc*", "casi_testati", {}, "data", "ISO8601"),
    ("layouts/influenza*", "in_bed", {}, "date", "%m/%d/%y"),
]


@pytest.mark.parametrize(("pattern", "column", "where", "dates", "form"), LONG)
def test_long_files(shared, pattern, column, where, dates, form):
    (path,) = (shared / "data").glob(pattern)
    extra = GERMAN if "rki" in pattern else {}
    frame = pd.read_csv(path, keep_default_na=False, na_values=["", "."], **extra)
    for name, label in where.items():
        frame = frame[frame[name] == label]
    expected = frame[column].set_axis(pd.to_datetime(frame[dates], format=form).dt.normalize())
    found = read_data(path, column, where=where)
    assert list(found.items()) == list(expected.dropna().sort_index().items())


@pytest.mark.parametrize("country", ["India", "China", "France", "Australia", "Korea, South"])
def test_wide_files(shared, country):
    path = shared / "data/layouts/jhu_time_series_covid19_deaths_global.csv"
    frame = pd.read_csv(path)
    expected = frame[frame["Country/Region"] == country].iloc[:, 4:].sum()
    expected.index = pd.to_datetime(expected.index, format="%m/%d/%y")
    where = {"Country/Region": country}
    for found in (
        read_data(path, country),
        read_data(path, where=where),
        read_data(path, "deaths", where=where),
    ):
        assert list(found.items()) == list(expected.items())
