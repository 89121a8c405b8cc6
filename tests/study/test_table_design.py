import numpy as np
import pandas as pd
import pytest

import fastepi
from fastepi import FastepiWarning, InputError
from fastepi.api.front import inner

MODEL = fastepi.Model(
    parameters={"beta": 1, "gamma": 1},
    states={"S": 1},
    flows={"decay": {"from": "S", "rate": "beta * gamma * S"}},
)


def study(**design):
    design = {"kind": "table", **design}
    return fastepi.Study(MODEL, days=1, design=design, outputs={"left": "final(S)"})


def columns(**design):
    found = inner(study(**design)).design
    return dict(zip(found.names, found.rows(0, found.members).T.tolist(), strict=True))


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_numbers_are_bit_exact(tmp_path, options):
    frame = pd.DataFrame(np.random.default_rng(1).lognormal(0, 9, (200, 2)), None, ["beta", "S"])
    frame.assign(remark="from the pilot").to_csv(tmp_path / "a.csv", **options)
    assert columns(file=tmp_path / "a.csv") == frame.to_dict("list")


def test_a_workbook_with_a_title(tmp_path):
    pd.DataFrame({"Beta": [0.1, 1.125]}).to_excel(tmp_path / "a.xlsx", startrow=2, index=False)
    assert columns(file=tmp_path / "a.xlsx") == {"beta": [0.1, 1.125]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("beta,gamma\n1,2\n\n3,x\n", "line 4, column 'gamma': 'x' is not a number"),
        ("beta,gamma\n#DIV/0!,2\n3,4\n5,6\n", "line 2, column 'beta'"),
        ("beta,gamma\n1,2\n3\n", "line 3, column 'gamma': every member"),
        ("beta,gama\n1,2\n", "line 1: .*did you mean 'gamma'"),
        ("beta,beta\n1,2\n", "two columns"),
        ("name,beta\na,1\nb,2\nTotal,3\n", "line 4: a row of totals"),
        ("1,2\n3,4\n", "needs a header"),
    ],
)
def test_faults_name_line_and_column(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=rf"a\.csv: .*{words}"):
        study(file=tmp_path / "a.csv")


def test_a_store_or_a_query_of_it_seeds_another_study(cli, tmp_path):
    values = {"beta": [0.1, 1 / 3], "gamma": [2 / 3, 0.7]}
    fastepi.run(study(values=values), tmp_path / "a.zarr")
    assert columns(store=tmp_path / "a.zarr") == values
    assert columns(store=tmp_path / "a.zarr", columns=["gamma"]) == {"gamma": values["gamma"]}
    (tmp_path / "a.csv").write_text(cli("query", "a.zarr").stdout)
    with pytest.warns(FastepiWarning, match="lacks: left$"):
        assert columns(file=tmp_path / "a.csv") == values
