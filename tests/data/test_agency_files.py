"""Tables in the styles of agencies, and as spreadsheets leave them."""

import datetime
import zipfile

import pytest

from fastepi import InputError, read_data
from fastepi.data.weeks import week_end

COUNTIES = (
    "FIPS,Admin2,Province_State,Country_Region,1/22/20,1/23/20|1001.0,Lake,Ohio,US,1,2"
    "|1002.0,Knox,Ohio,US,10,20|2001.0,Lake,Utah,US,100,200"
)
CODES = "dep;jour;n|01;2020-03-18;2|02;2020-03-18;1|01;2020-03-19;4|02;2020-03-19;4"


@pytest.fixture
def read(tmp_path):
    def read(lines, column="n", file="table.csv", **options):
        (tmp_path / file).write_text(lines.replace("|", "\n"))
        return read_data(tmp_path / file, column, **options)

    return read


def pairs(series):
    return " ".join(f"{str(time)[:10]}={value:g}" for time, value in series.items())


@pytest.mark.parametrize(
    ("lines", "options", "expected"),
    [
        ("YEAR,WEEK,n|2014,53,1|2015,1,2", {}, "2015-01-03=1 2015-01-10=2"),
        ("epiweek,n|201501,1|201502,2", {}, "2015-01-10=1 2015-01-17=2"),
        ("epiweek,n|201553,1|201601,2", {}, "2016-01-03=1 2016-01-10=2"),
        ("epiweek,n|201501,1|201502,2", {"weeks": "iso"}, "2015-01-04=1 2015-01-11=2"),
        ("MMWR week,n|2015-W01,1|2015-W02,2", {}, "2015-01-10=1 2015-01-17=2"),
        ("Current MMWR Year,MMWR WEEK,n|2022,1,1|2022,2,2", {}, "2022-01-08=1 2022-01-15=2"),
        ("Meldewoche,n|2020-10,1|2020-11,2", {}, "2020-03-08=1 2020-03-15=2"),
        ("Meldejahr;MW;n|2020;10;1|2020;11;2", {}, "2020-03-08=1 2020-03-15=2"),
        ("semaine;n|2020-S10;1|2020-S11;2", {}, "2020-03-08=1 2020-03-15=2"),
        ("area,2020-12,2020-13|n,1,2", {}, "2020-03-22=1 2020-03-29=2"),
        ("area,Week 1,Week 2,Week 3|n,1,2,3", {}, "7=1 14=2 21=3"),
        ("area,2016,2017,2018|n,1,2,3", {}, "2016-12-31=1 2017-12-31=2 2018-12-31=3"),
        ("Year,n|2016,1|2017,2", {}, "2016-12-31=1 2017-12-31=2"),
        ("when,n|02/03/2020 - 08/03/2020,1|09/03/2020 - 15/03/2020,2",
         {}, "2020-03-08=1 2020-03-15=2"),
        ("time (weeks),n|0,1|1,2", {}, "0=1 7=2"),
        ("day,n|Day 1,1|Day 2,2", {}, "1=1 2=2"),
        ("day_of_outbreak,n|2,2|1,1", {}, "1=1 2=2"),
        ("day,1,2,3|n,4,5,7|deaths,0,1,1", {}, "1=4 2=5 3=7"),
        ("Month,n|Jan-20,1|Feb-20,2", {}, "2020-01-31=1 2020-02-29=2"),
        ("date,n|18335,1|18336,2", {}, "18335=1 18336=2"),
        ("report,n,created_at|3/13/21,1,3/14/21|3/14/21,2,3/15/21",
         {}, "2021-03-13=1 2021-03-14=2"),
        ("date,m,,date,n|2020-03-01,1,,2020-03-05,7|2020-03-02,2,,2020-03-06,8|2020-03-03,3",
         {}, "2020-03-05=7 2020-03-06=8"),
        ("day,n|1,1|2,2||Deaths|day,d|3,0|4,1", {}, "1=1 2=2"),
        ("area,day,n|N,1,1|,2,2|S,1,3|,2,4", {"where": {"area": "S"}}, "1=3 2=4"),
        (",Cases,,Deaths,|day,New,All,New,All|1,5,5,1,1|2,6,11,2,3",
         {"column": "Deaths All"}, "1=1 2=3"),
        (CODES, {"where": {"dep": 1}}, "2020-03-18=2 2020-03-19=4"),
        (CODES, {"where": {"dep": ["01", "02"]}}, "2020-03-18=3 2020-03-19=8"),
        (COUNTIES, {"column": "US"}, "2020-01-22=111 2020-01-23=222"),
        (COUNTIES, {"column": "Ohio"}, "2020-01-22=11 2020-01-23=22"),
    ],
)  # fmt: skip
def test_read_as_meant(read, lines, options, expected):
    assert pairs(read(lines, **options)) == expected


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        ("week,n|51,5|52,6|1,7|2,8", {}, "line 4.*start again"),
        ("month,day,n|3,30,5|3,31,6|4,1,7|4,2,8", {}, "line 4.*start again"),
        ("MMWR year,week,n|2015,52,1|2015,53,2", {}, "line 3.*not a date"),
        ("date,n|14032020,5|15032020,6", {}, "date_format"),
        ("date,n|03/11/2020,1|03/12/2020,2|13/03/2020,3|14/03/2020,4", {}, "line 2.*exchanged"),
        ("day,n,d|1,1,0|2,2,0|day,d,n|3,0,5|4,1,6", {}, "line 4.*other columns"),
        (CODES, {}, r"on dep \(01, 02\)"),
        (COUNTIES, {"column": "Lake"}, "on Province_State"),
        (COUNTIES, {"column": "deaths", "file": "confirmed.csv", "where": {"FIPS": 1001}},
         "names a row"),
        ("day,country,state,rate|1,X,a,1|1,X,b,5",
         {"column": "rate", "where": {"country": "X"}}, "on state"),
    ],
)  # fmt: skip
def test_refused_rather_than_misread(read, lines, options, words):
    with pytest.raises(InputError, match=words):
        read(lines, **options)


def test_iso_weeks_match_the_standard_library():
    for year in range(1990, 2040):
        last = datetime.date(year, 12, 28).isocalendar().week
        for week in (1, last):
            assert week_end(year, week, "iso") == datetime.date.fromisocalendar(year, week, 7)
        assert (week_end(year, 53, "iso") is None) == (last == 52)
    long_years = [year for year in range(2000, 2026) if week_end(year, 53, "mmwr")]
    assert long_years == [2003, 2008, 2014, 2020, 2025]


def test_weekly_counts_cover_a_week_however_they_are_listed(read):
    rows = (f"{day},{1 if day < 3 else 7 if day % 7 == 2 else ''}" for day in range(31))
    assert read("day,n|" + "|".join(rows)).attrs["period"] == (1, 1, 1, 7, 7, 7, 7)
    holiday = read("day,n|0,1|7,1|13,1|21,1|28,1|35,1")
    assert holiday.attrs["period"] == (7, 7, 6, 8, 7, 7)


def test_a_table_in_a_zip_archive(tmp_path):
    path = tmp_path / "download.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("README.txt", "About")
        archive.writestr("a.csv", "day,n\n1,5\n2,6\n")
    assert pairs(read_data(path)) == "1=5 2=6"
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", "day,n\n1,7\n")
    with pytest.raises(InputError, match="2 tables"):
        read_data(path)
