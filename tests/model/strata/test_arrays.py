"""Declaring, reading and changing arrays."""

import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fastepi
from fastepi.api.front import inner
from fastepi.errors import InputError
from fastepi.expressions.graph import evaluate
from fastepi.expressions.parser import parse

DIMENSIONS = {"age": ["young", "old"], "source": "age", "place": ["0-4 km", "far", "75+"]}


def model(**tables):
    base = {
        "parameters": {
            "a": {"over": "age", "value": [1, 2], "range": [0, 5]},
            "c": {"over": ["age", "source"], "value": [[1, 2], [3, 4]]},
            "p": {"over": ["place", "age"], "value": "10 * place + age"},
            "k": 7,
        },
        "states": {"S": {"over": "age", "value": "a"}, "Z": 0},
    }
    merged = {key: base.get(key, {}) | tables.get(key, {}) for key in {*base, *tables}}
    return fastepi.Model(**{"dimensions": DIMENSIONS} | merged)


def array(of, name):
    return [value for key, value in of.parameters.items() if key.startswith(f"{name}[")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a[old] > 1", 1),
        ("c[ old , young ]", 3),
        ("p['0-4 km', old] + p[75+,young]", 12 + 31),
        ("sum(c)", 10),
        ("sum(c[age, age])", 5),
        ("sum(c[old, source] * a[source])", 11),
        ("sum(sum(c * a[source], source) * a)", 5 + 22),
        ("sum(p[far])", 43),
        ("sum(a - k)", -11),
        ("sum(-a / (k - a) / 2)", -(1 / 6 + 2 / 5) / 2),
        ("sum(1, place) + sum(k)", 10),
        ("sum(where(age == old, a, 0))", 2),
        ("sum(where(place > 1, p[place - 1, old], 0))", 12 + 22),
    ],
)
def test_an_expression_in_elements_and_sums(text, expected):
    made, expr = model(), parse(text)
    inner(made).require_names(expr)
    assert evaluate(inner(made).expand(expr), inner(made).inputs)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("c", 9, [9, 9, 9, 9]),
        ("c", np.eye(2), [1, 0, 0, 1]),
        ("c", "[[5, 6], [7, 8]]", [5, 6, 7, 8]),
        ("c", "k * a[source]", [7, 14, 7, 14]),
        ("c", {"old": {"young": 0}}, [1, 2, 0, 4]),
        ("c", pd.DataFrame([[5, 6], [7, 8]], ["old", "young"], ["young", "old"]), [7, 8, 5, 6]),
        ("c[old, young]", 0, [1, 2, 0, 4]),
        ("c[age, old]", [8, 9], [1, 8, 3, 9]),
        ("scale(c)", 3, [3, 6, 9, 12]),
    ],
)
def test_setting_all_or_part_of_an_array(name, value, expected):
    assert array(model().with_values({name: value}), "c") == expected
    preset = model(presets={"other": {name: value}})
    assert array(preset.with_values(preset="other"), "c") == expected


def test_a_factor_multiplies_arrays_but_not_elements_set_by_name():
    made = model().with_values({"scale(a)": 10, "a": [3, 4], "scale(c)": 10, "c[old,old]": 1})
    assert array(made, "a") == [30, 40] and array(made, "c") == [10, 20, 30, 1]
    assert made.states["S[old]"] == 40
    assert model().ranges == {"a[young]": (0, 5), "a[old]": (0, 5)}


def flow(**entry):
    return {"flows": {"f": entry}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"parameters": {"a": {"over": "age", "value": [1, 2, 3]}}},
            r"3 entries, but age has 2 labels \(young, old\)",
        ),
        (
            {"parameters": {"a": {"over": "age", "value": {"young": 1, "olde": 2}}}},
            "given are young, olde, but age has",
        ),
        (
            {"parameters": {"a": {"over": "age", "value": {"young": 1}}}},
            r"no value is given for a\[old\]",
        ),
        ({"parameters": {"a": {"over": "ages", "value": 1}}}, "did you mean 'age'"),
        ({"parameters": {"a": [1, 2]}}, "need a dimension in 'over'"),
        ({"parameters": {"c": {"over": ["age", "age"], "value": 1}}}, "give it a second name"),
        (
            {"parameters": {"c": {"over": ["age", "source"], "value": [1, 2]}}},
            "a list for each label of age",
        ),
        (
            {"parameters": {"x": {"over": "age", "value": "p"}}},
            "a value over age, but this ranges over place and age",
        ),
        ({"parameters": {"age": 1}}, r"already defined in \[dimensions\]"),
        ({"states": {"Z": "a"}}, "its value ranges over age, but the state does not"),
        (
            {"let": {"x": "a[yuong]"}},
            r"\[let\] x: a\[yuong\]: unknown label 'yuong'; did you mean 'young'",
        ),
        ({"let": {"x": "a[place]"}}, "'place' stands where age belongs"),
        ({"let": {"x": "k[old]"}}, "'k' has no dimensions"),
        ({"let": {"x": "c[old]"}}, r"ambiguous; give every subscript of c\[age,source\]"),
        ({"let": {"x": "a[age + 1]"}}, "past the end"),
        ({"let": {"x": "sum(a, place)"}}, "adds up over place, but a ranges over age"),
        ({"let": {"x": "y * a", "y": "x"}}, "cycle"),
        (
            flow(**{"from": "Z", "to": "S", "rate": "Z"}),
            "'S' ranges over age, but neither 'Z' nor the rate",
        ),
        (flow(**{"from": "S", "to": "S[age]", "rate": "S"}), "to itself"),
        ({"equations": {"Z": "S"}}, "a single value, but this ranges over age"),
        ({"equations": {"S": 1, "S[old]": 2}}, "given twice"),
        ({"dimensions": {"age": ["a", "a"]}}, "appears twice"),
        ({"dimensions": {"age": ["a,b"]}}, "cannot be a label"),
        ({"dimensions": {"age": 0}}, "their number, from 1"),
        ({"dimensions": DIMENSIONS | {"time": 2}}, "keep the name 'time'"),
        (
            {"dimensions": DIMENSIONS | {"i": 4000, "j": "i"}, "let": {"x": "i * j"}},
            "over the limit",
        ),
    ],
)
def test_a_fault_names_both_sides(tables, message):
    with pytest.raises(InputError, match=message):
        model(**tables)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a", r"one element, as in 'a\[young\]', or a factor on all of them, 'scale\(a\)'"),
        ("a[olde]", "did you mean 'old'"),
        ("scale(k)", "whole array"),
        ("scale(aa)", "did you mean 'a'"),
    ],
)
def test_only_one_number_can_be_varied(name, message):
    with pytest.raises(InputError, match=message):
        fastepi.Study(
            model(), vary={name: [0, 1]}, design={"kind": "lhs", "n": 2}, outputs={"y": "k"}
        )


def from_csv(folder, content, over=("age", "source"), age='["young", "adult", "old"]', more=""):
    (folder / "c.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    (folder / "m.toml").write_text(
        f"""
        [dimensions]
        age = {age}
        source = "age"
        [parameters]
        c = {{ over = {list(over)}, file = "c.csv" {more} }}
    """,
        "utf-8",
    )
    return array(fastepi.load_model(folder / "m.toml"), "c")


LABELS = ["young", "adult", "old"]
LONG = [f"{a},{b},{3 * i + j + 1}" for i, a in enumerate(LABELS) for j, b in enumerate(LABELS)]


@pytest.mark.parametrize(
    "content",
    [
        "1,2,3\n4,5,6\n7,8,9",
        "\ufeff1;2;3,0\r\n4;5;6\r\n7;8;9\r\n;;\r\n",
        "1.0e0  2 3\n4 5 6\n7 8 9\n",
        "1\t2\t3\n4\t5\t6\n7\t8\t9\n".encode("utf-16"),
        "1\t2\t3\n4\t5\t6\n7\t8\t9\n".encode("utf-16-le"),
        gzip.compress(b"1,2,3\n4,5,6\n7,8,9", mtime=0),  # the bytes are in the test's id
        "1|2|3\n4|5|6\n7|8|9\n\x1a",
        "age group | old | young | adult\nadult | 6 | 4 | 5\nold | 9 | 7 | 8\nyoung | 3 | 1 | 2\n",
        ",old,young,adult\nadult,6,4,5\nold,9,7,8\nyoung,3,1,2\n",
        "age,young,adult,old,\nyoung,1,2,3,\nadult,4,5,6,\nold,7,8,9,\n",
        '"young" "adult" "old"\n"young" 1 2 3\n"adult" 4 5 6\n"old" 7 8 9\n',
        "old,young,adult\n9,7,8\n3,1,2\n6,4,5\n",
        '"","V1","V2","V3"\n"1",1,2,3\n"2",4,5,6\n"3",7,8,9\n',
        ",0,1,2\n0,1,2,3\n1,4,5,6\n2,7,8,9\n",
        "\n".join(["from,to,contacts", *LONG[::-1]]),
        "\n".join(["age,source,contacts", *LONG]),
    ],
)
def test_a_matrix_as_people_save_it(tmp_path, content):
    assert from_csv(tmp_path, content) == list(range(1, 10))


@pytest.mark.parametrize(
    ("content", "more"),
    [
        ("1\n2\n3\n", ""),
        ("1,2,3\n", ""),
        ("group size\n1\n2\n3\n", ""),
        ("size|2020\n1\n2\n3\n", ""),
        ("old,young,adult\n3,1,2\n", ""),
        ("group,size\nold,3\nyoung,1\nadult,2\n", ""),
        ("size,age\n3,old\n1,young\n2,adult\n", ""),
        ("group,x,size\nold,0,3\nyoung,0,1\nadult,0,2\n", ', column = "size"'),
        ("age x|y size\nyoung a|b 1\nadult c|d 2\nold e|f 3\n", ', column = "size"'),
        ("x,size\n9,1\n9,2\n9,3\n", ', column = "size"'),
    ],
)
def test_a_vector_as_people_save_it(tmp_path, content, more):
    assert from_csv(tmp_path, content, ["age"], more=more) == [1, 2, 3]


@pytest.mark.parametrize(
    ("first", "second", "separator", "encoding"),
    [
        ("bébé", "âgé", ",", "cp1252"),
        ("bébé", "âgé", "|", "cp1252"),
        ("дети", "взрослые", ";", "cp1251"),
        ("a|b", "c|d", " ", "utf-8"),
        ("<5", "بزرگ\u200cتر", ",", "utf-8"),
    ],
)
def test_labels_in_any_script_and_encoding(tmp_path, first, second, separator, encoding):
    content = f"{second}{separator}2\n{first}{separator}1\n".encode(encoding)
    assert from_csv(tmp_path, content, ["age"], f'["{first}", "{second}"]') == [1, 2]


def test_a_header_in_a_code_page_still_says_which_dimension_is_which(tmp_path):
    rows = "куда,откуда,n\n1,1,1\n2,1,2\n1,2,3\n2,2,4\n"
    (tmp_path / "c.csv").write_bytes(rows.encode("cp1251"))
    entry = {"over": ["откуда", "куда"], "file": str(tmp_path / "c.csv")}
    made = fastepi.Model(dimensions={"откуда": 2, "куда": 2}, parameters={"c": entry})
    assert array(made, "c") == [1, 2, 3, 4]


def test_reading_an_array_imports_no_table_library(tmp_path):
    from_csv(tmp_path, "1|2|3", ["age"])
    code = "import sys, fastepi; fastepi.load_model('m.toml'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert "fastepi.common.cells" in modules and not {"pandas", "openpyxl"} & set(modules)


def test_labels_that_are_numbers(tmp_path):
    assert from_csv(tmp_path, ",65,0\n65,4,3\n0,2,1\n", age="[0, 65]") == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,4\n", r"2 rows and 2 columns, but age has 3 labels \(young, adult, old\)"),
        ("5,2,3,4\n" * 4, "4 rows and 4 columns, but age has 3"),
        ("young,adults,old\n" + "1,2,3\n" * 3, "given are young, adults, old, but source has"),
        ("1,2,3\n4,NA,6\n7,8,9\n", "the value for adult, adult is 'NA'"),
        ("1,2,3\n4,5,6\n7,8\n", "'7,8' has 2 cells"),
        ("\n".join(["age,source,n", *LONG[1:]]), "young, young is missing"),
        ("1|2|3\n4|5,000|6\n7|8|9\n", "'5,000', which is not a number"),
        ("1;2;3\n4;1.000,5;6\n7;8;9\n", "'1.000,5', which is not a number"),
        ("1,2,3\n4,1e999,6\n7,8,9\n", "too large"),
        (b"PK\x03\x04", "workbook.*save the table as CSV"),
        ("", "empty"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"m.toml: \[parameters\] c: .*c.csv: .*{message}"):
        from_csv(tmp_path, content)
