import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastepi import InputError, read_data
from fastepi.common.numbers import number

DATES = [datetime.date(2020, 3, day) for day in (11, 12, 13, 14)]
VALUES = [304, -7, 7706, 1234567]
CLEAN = "date,cases\n" + "".join(f"{d},{v}\n" for d, v in zip(DATES, VALUES, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, column="cases", **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_data(path, column, **options)

    return read


def pairs(series):
    return [(str(time)[:10], value) for time, value in series.items()]


def is_clean(series):
    return pairs(series) == list(zip(map(str, DATES), VALUES, strict=True))


def table(dates=DATES, values=VALUES, separator=";"):
    rows = [("date", "cases"), *zip(dates, values, strict=True)]
    return "".join(f"{date}{separator}{value}\n" for date, value in rows)


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac": CLEAN.replace("\n", "\r"),
    "declared separator": "sep=|\n" + table(separator="|"),
    "spaces": "# " + table(separator="   "),
    "titles": "Weekly report\nUpdated,2021-01-30\nPopulation,763\nSource,Agency\n\n" + CLEAN,
    "units": CLEAN.replace("cases\n", "cases\n(ISO),(people)\n"),
    "legend": CLEAN + ",\nNotes,\n1) Provisional,see page 4 of the report\n",
    "total": CLEAN + "Total,1242570\n",
    "comment": CLEAN.replace("2020-03-12", "# 2020-03-12,5\n2020-03-12"),
    "header twice": CLEAN.replace("2020-03-13", "date,cases\n2020-03-13"),
    "newest first": table(DATES[::-1], VALUES[::-1]),
    "rows in quotes": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "capitals": CLEAN.upper().replace(",", " , "),
    "thousands points": table(values=["304", "-7", "7.706", "1.234.567"]),
    "lakhs": table(values=["304", "(7)", '"7,706"', '"12,34,567"'], separator=","),
    "French": table(values=["304,0", "\u22127", "7\u202f706", "1\u00a0234\u00a0567"]),
    "Swiss": table(values=["304*", "7-", "7'706", "1'234'567"]),
    "parts": "year,month,day,cases\n" + CLEAN.partition("\n")[2].replace("0-03-", "0,3,"),
    "wide": f"Title\nid,{','.join(map(str, DATES))}\ncases,{str(VALUES)[1:-1]}\nbeds,1,1,1,1\n",
    "wide from R": f"id,X3.11.20,X3.12.20,X3.13.20,X3.14.20\ncases,{str(VALUES)[1:-1]}\n",
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_saved_gives_the_clean_series(read, content):
    assert is_clean(read(content))


@pytest.mark.parametrize(
    "spelling",
    [
        *("{}/03/2020", "3/{}/20", "{}.03.2020", "2020/3/{}", "202003{}", "{}-Mar-20", "{}MAR2020"),
        *('"Friday, March {}th, 2020"', "{}. März 2020", "{} de marzo de 2020", "2020年3月{}日"),
        *("2020-03-{}T23:30:00-05:00", "3/{}/2020 6:00 PM", "2020/03/{} 00:00:00+00", "439{:02}"),
    ],
)
def test_date_spellings(read, spelling):
    shift = 10 if spelling.startswith("439") else 0
    assert is_clean(read(table([spelling.format(date.day - shift) for date in DATES])))


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_are_exact_with_either_mark(value):
    assert number(repr(value), ".") == value == number(repr(value).replace(".", ","), ",")


@pytest.mark.parametrize(
    ("content", "words", "option", "first"),
    [
        (
            "date,cases\n03/04/2020,1\n03/05/2020,2\n",
            r"line 2.*3 April 2020 or 4 March 2020.*date_format",
            {"date_format": "mdy"},
            ("2020-03-04", 1),
        ),
        (
            "date,cases\n20-03-14,1\n20-03-15,2\n",
            "dmy or ymd",
            {"date_format": "ymd"},
            ("2020-03-14", 1),
        ),
        ("day;cases\n1;7.706\n", r"7\.706 or 7706.*decimal", {"decimal": ","}, ("1", 7706)),
        ("day,cases\n1,1.023\n2,987\n", "ambiguous", {"decimal": ","}, ("1", 1023)),
        ("day,cases\n1,2\n1,3\n", "lines 2 and 3.*duplicates", {"duplicates": "sum"}, ("1", 5)),
        (
            "day,sex,cases\n1,f,2\n1,m,3\n",
            r"where. on sex \(f, m\)",
            {"where": {"sex": "m"}},
            ("1", 3),
        ),
        ("day,cases\n1,<5\n2,8\n", "line 2, column 'cases'.*missing", {"missing": "<5"}, ("2", 8)),
        (
            "onset,report,cases\n2020-01-01,2020-01-05,1\n2020-01-02,2020-01-07,2\n",
            "date_column",
            {"date_column": "report"},
            ("2020-01-05", 1),
        ),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, content, words, option, first):
    with pytest.raises(InputError, match=rf"table\.csv.*{words}"):
        read(content)
    assert pairs(read(content, **option))[0] == first


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("7706", "7,706"), "line 4: has 3 cells"),
        (CLEAN.replace("2020-03-14", "2020-02-30"), "line 5.*not a date"),
        (CLEAN.replace("2020-03-11", "2020-13-11"), "line 2.*not a date"),
        (CLEAN.replace("2020-03-12", ""), "line 3.*no date"),
        (CLEAN.replace("-7", '"-7'), "line 3.*quote"),
        (CLEAN.replace("-7", "1e999"), "line 3.*not a number"),
        (CLEAN.replace("cases", "case"), "did you mean 'case'"),
        ("day;cases\n1;1.5\n2;2,5\n", "line 3.*decimal mark"),
        ("day,cases,cases\n1,1,2\n", "both named"),
        ("cases,beds\n1,2\n", "no column of dates"),
        ("<html>Not found</html>", "web page"),
        (b"PK\x03\x04 cut short", "workbook"),
        (bytes(range(256)), "not a text table"),
        ("date,cases\n", "no rows"),
        ("", "empty"),
    ],
)
def test_faults_are_named(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_labels_choose_the_code_page_and_na_is_a_label(read):
    text = "day,place,cases\n1,Москва,5\n1,NA,7\n2,NA,NA\n3,na.,1\n"
    assert read(text.encode("cp1251"), where={"place": "Москва"}).tolist() == [5]
    assert read(text, where={"place": "NA"}).to_dict() == {1: 7, 3: 1}


def test_a_row_in_another_encoding_keeps_its_label(read):
    raw = "day,place,cases\n1,Côte,5\n2,Côte,6\n".encode() + "3,Côte,7\n".encode("cp1252")
    assert read(raw, where={"place": "Côte"}).tolist() == [5, 6, 7]


def test_provinces_are_summed_only_where_that_is_safe(read):
    rows = "day,country,province,cases\n1,A,x,1\n2,A,x,2\n2,A,y,10\n3,A,x,4\n3,A,y,\n1,B,,9\n"
    assert read(rows, where={"country": "A"}).to_dict() == {1: 1, 2: 12}
    assert read(rows, where={"country": "A"}, fill="previous")[3] == 14
    for unsafe in (
        rows + "1,A,whole,1\n2,A,whole,12\n3,A,whole,4\n",
        rows.replace(",y,", ",Total,"),
        rows.replace("10", "10.5"),
        rows.replace("province", "status"),
    ):
        with pytest.raises(InputError, match="several rows"):
            read(unsafe, where={"country": "A"})


def test_running_totals_become_counts_that_know_their_periods(read):
    totals = "day,cases\n1,5\n2,8\n3,\n4,20\n5,19\n"
    counts = read(totals, cumulative=True)
    assert counts.to_dict() == {2: 3, 4: 12, 5: -1}
    assert counts.attrs["period"] == (1, 2, 1)
    assert read(totals, cumulative=True, from_=4, negative="zero").to_dict() == {4: 12, 5: 0}
    assert read(totals, cumulative=True, total_before=0, negative="drop").tolist() == [5, 3, 12]
    assert read(totals, cumulative=True, fill="previous").tolist() == [3, 0, 12, -1]
    assert read_data(counts).attrs["period"] == (1, 2, 1)
    with pytest.raises(InputError, match="gap after day 2"):
        read(totals, accumulate=True)


@pytest.mark.parametrize(
    ("content", "options", "first"),
    [
        ("week,cases\n2020-W53,1\n2021-W01,2\n2021-W03,3\n", {}, "2021-01-03"),
        ("year_week,cases\n2020-10,1\n2020-11,2\n", {}, "2020-03-08"),
        ("year,week,cases\n2020,10,1\n2020,11,2\n", {}, "2020-03-08"),
        ("MMWR year,MMWR week,cases\n2020,10,1\n2020,11,2\n", {}, "2020-03-07"),
        ("week,cases\n1,1\n2,2\n", {}, "7"),
        ("date,cases\n2020-03-02,1\n2020-03-09,2\n", {"dated": "start"}, "2020-03-08"),
        ("start,end,cases\n2020-03-02,2020-03-08,1\n2020-03-09,2020-03-15,2\n", {}, "2020-03-08"),
    ],
)
def test_weeks(read, content, options, first):
    series = read(content, **options)
    assert pairs(series)[0] == (first, 1)
    assert set(series.attrs["period"]) == {7}


def test_large_counts_are_not_taken_for_spreadsheet_dates(read):
    assert read("day,to date\n1,43901\n2,43990\n", "to date").to_dict() == {1: 43901, 2: 43990}


def test_months_have_their_lengths(read):
    series = read("month,cases\n2020-01,1\n2020-02,2\n")
    assert pairs(series) == [("2020-01-31", 1), ("2020-02-29", 2)]
    assert series.attrs["period"] == (31, 29)


@pytest.mark.parametrize("centered", [False, True])
def test_moving_averages_match_pandas_and_skip_gaps(centered):
    values = pd.Series(np.random.default_rng(1).poisson(50, 60), pd.date_range("2020", periods=60))
    values = values.where(np.arange(60) != 30)
    expected = values.rolling(7, center=centered).mean().dropna()["2020-01-10":]
    found = read_data(values, average=7, centered=centered, from_="2020-01-10")
    assert found.to_dict() == pytest.approx(expected.to_dict())


def test_formulas_join_columns_and_files_on_their_dates(read, tmp_path):
    (tmp_path / "deaths.csv").write_text("day,n\n2,1\n3,2\n4,9\n")
    text = "day,All cases,well\n1,10,0\n2,20,5\n3,30,8\n"
    parts = {"dead": {"file": tmp_path / "deaths.csv"}}
    active = read(text, None, formula="'All cases' - dead - well", parts=parts)
    assert active.to_dict() == {2: 14, 3: 20}
    with pytest.raises(InputError, match="takes names"):
        read(text, None, formula="open('x')")


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes on cases"])
    sheet = book.create_sheet("Counts")
    for row in (
        ["Title"],
        [],
        [None, "date", "cases"],
        *zip([None] * 4, DATES, VALUES, strict=True),
    ):
        sheet.append(row)
    book.save(path)
    assert is_clean(read_data(path, "cases"))
    book.copy_worksheet(sheet)["C5"] = "=C4+1"
    book.save(path)
    with pytest.raises(InputError, match=r"several sheets.*`sheet`"):
        read_data(path, "cases")
    assert is_clean(read_data(path, "cases", sheet="Counts"))
    with pytest.raises(InputError, match=r"row 5, column 'cases': the formula"):
        read_data(path, "cases", sheet="Counts Copy")


def test_the_command_prints_csv_and_speaks_of_flags(cli, tmp_path):
    (tmp_path / "a.csv").write_text("date,k,n\n03/04/2020,a,1.5\n04/04/2020,a,4\n03/04/2020,b,0\n")
    done = cli("data", "a.csv", "--column", "n", "--where", "k=a")
    assert done.returncode == 2
    assert "--date-format" in done.stderr
    done = cli("data", "a.csv", "--where", "k=a", "--date-format", "dmy")
    assert done.stdout == "date,value\n2020-04-03,1.5\n2020-04-04,4\n"
    done = cli(
        "data", "a.csv", "--where=k=a", "--date-format=dmy", "--cumulative", "--total-before=0"
    )
    assert done.stdout == "date,value\n2020-04-03,1.5\n2020-04-04,2.5\n"
    assert "--average: expected" in cli("data", "a.csv", "--average", "0").stderr
    assert "'`deaths`'" in cli("data", "a.csv", "--column", "`deaths`").stderr
