"""Every writer of CSV has the same guard against spreadsheet formulas."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from fastepi.common.tables import to_csv, write_rows, write_table

RISKY = ["=1", "+1", "-x", "@x", " =1", "\uff1d1", "\uff0b1", "\uff0d1", "\uff20x", "\tx", "\nx"]
HARMLESS = ["old", "0-4", "a=b", "75+"]


def from_frame(names, texts, numbers, folder):
    return to_csv(pd.DataFrame(zip(texts, numbers, strict=True), columns=names)).decode()


def from_batches(names, texts, numbers, folder):
    write_table(names, [[np.array(texts, object), np.array(numbers)]], folder / "a.csv")
    return (folder / "a.csv").read_text("utf-8")


def from_rows(names, texts, numbers, folder):
    stream = io.StringIO()
    write_rows([names, *zip(texts, numbers, strict=True)], stream)
    return stream.getvalue()


@pytest.mark.parametrize("write", [from_frame, from_batches, from_rows])
def test_text_is_guarded_and_numbers_are_not(write, tmp_path):
    texts = RISKY + HARMLESS
    written = write(["\uff1da", "b"], texts, [-1.5] * len(texts), tmp_path)
    header, *rows = csv.reader(io.StringIO(written))
    assert header == ["'\uff1da", "b"]
    assert [text for text, _ in rows] == ["'" + text for text in RISKY] + HARMLESS
    assert {number for _, number in rows} == {"-1.5"}


def test_the_data_command_prints_negative_days_and_values_as_numbers(cli, tmp_path):
    (tmp_path / "a.csv").write_text("day,n\n-2,-7\n-0.5,-1e-7\n3,1e20\n")
    assert cli("data", "a.csv").stdout == "date,value\n-2.0,-7\n-0.5,-1e-07\n3.0,1e+20\n"
