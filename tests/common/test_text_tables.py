"""Tables as a terminal shows them."""

import math

import pandas as pd

import fastepi
from fastepi.common.text_tables import titled_lines


def test_numbers_are_aligned_to_the_right_and_text_to_the_left():
    frame = pd.DataFrame({"name": ["beta", "R"], "value": [1 / 3, math.nan], "n": [10, 2]})
    assert list(titled_lines([("", frame), ("Names", frame[["name"]])])) == [
        "name      value   n",
        "beta   0.333333  10",
        "R     undefined   2",
        "",
        "Names",
        "name",
        "beta",
        "R",
    ]


def test_a_result_prints_as_its_command_does(cli):
    result = fastepi.r0(fastepi.load_model("sir"))
    assert repr(result) + "\n" == cli("r0", "sir").stdout
