"""Values indexed by time never pass for members or strata in silence."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastepi

BETAS, DATES = [0.4, 0.3, 0.2], pd.date_range("2020-03-01", periods=3)
DATED = {
    "dates": pd.Series(BETAS, DATES),
    "periods": pd.Series(BETAS, DATES.to_period()),
    "durations": pd.Series(BETAS, DATES - DATES[0]),
    "date objects": pd.Series(BETAS, DATES.date),
    "dates as text": pd.Series(BETAS, DATES.strftime("%Y-%m-%d")),
    "numbered days": pd.Series(BETAS).rename_axis("day"),
    "one level": pd.Series(BETAS, pd.MultiIndex.from_product([["north"], DATES])),
    "a time dimension": xr.DataArray(BETAS, dims="time"),
    "a dated dimension": xr.DataArray(BETAS, {"when": DATES}),
}


@pytest.mark.parametrize("form", DATED)
def test_members_are_still_run_with_a_warning(form):
    with pytest.warns(
        fastepi.FastepiWarning, match=r"beta .* as members.*where\(t.*to_numpy"
    ) as seen:
        found = fastepi.r0("sir", set={"beta": DATED[form]})
    assert len(seen) == 1
    np.testing.assert_array_equal(found, fastepi.r0("sir", set={"beta": BETAS}))


@pytest.mark.parametrize("form", DATED)
def test_a_single_value_is_refused_with_the_remedy(form):
    with pytest.raises(fastepi.InputError, match=r"indexed by time.*\[scenarios\]"):
        fastepi.load_model("sir").with_values({"beta": DATED[form]})


@pytest.mark.filterwarnings("error")
def test_other_labels_pass():
    day = xr.DataArray(BETAS, {"time": DATES})[0]
    for given in (pd.Series(BETAS), pd.Series(BETAS, list("abc")), day.expand_dims(member=3)):
        assert fastepi.r0("sir", set={"beta": given}).shape == (3,)


def stratified(value, dimension="group"):
    parameters = {"k": {"over": dimension, "value": value}}
    return fastepi.Model(dimensions={dimension: [0, 1, 2]}, parameters=parameters, states={"x": 1})


def test_strata():
    with pytest.warns(fastepi.FastepiWarning, match="taken as strata"):
        assert stratified(DATED["numbered days"]).parameters["k[2]"] == 0.2
    with pytest.raises(fastepi.InputError, match="indexed by time"):
        stratified(1).with_values({"k": DATED["dates"]})
    with pytest.raises(fastepi.InputError, match="indexed by time"):
        fastepi.simulate(stratified(1), 5, set={"k": pd.DataFrame(np.ones((3, 3)), DATES)})


@pytest.mark.filterwarnings("error")
def test_a_dimension_of_the_model_may_be_named_as_a_time():
    assert stratified(DATED["numbered days"], "day").parameters["k[2]"] == 0.2


def test_studies():
    def study(**tables):
        return fastepi.Study("sir", days=9, outputs={"top": "peak(I)"}, **tables)

    dated = DATED["dates"]
    with pytest.warns(fastepi.FastepiWarning, match="design.values are .* as members"):
        study(design={"kind": "table", "values": dated.to_frame("beta")})
    with pytest.warns(fastepi.FastepiWarning, match="vary.beta.values are .* as members"):
        study(vary={"beta": {"values": dated}}, design={"kind": "grid"})
    with pytest.raises(fastepi.InputError, match=r"scenarios\.a\.set\.beta are indexed by time"):
        study(scenarios={"a": {"set": {"beta": dated}}})


@pytest.mark.parametrize(
    "form",
    ["%m/%d/%y", "%Y/%m/%d", "%d-%m-%Y", "%d.%m.%Y", "%d %b %Y", "%Y-%m", "%G-W%V", "%B %d, %Y",
     "%d%b%Y", "%b-%y", "%Y%m%d", "%m/%Y", "%a %d %b", "%Y-%m-%dT%H:%M"],
)  # fmt: skip
def test_dates_in_any_usual_form(form):
    with pytest.warns(fastepi.FastepiWarning, match="as members"):
        fastepi.r0("sir", set={"beta": pd.Series(BETAS, DATES.strftime(form))})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "label", ["0-4", "5-9", "10-14", "65+", "05-09", "0.5-1.5", "2000-2999", "Marion 2", "1 marine"]
)
def test_bands_and_names_are_not_dates(label):
    assert fastepi.r0("sir", set={"beta": pd.Series(BETAS, [label, "b", "c"])}).shape == (3,)


@pytest.mark.filterwarnings("error")
def test_a_design_file_whose_rows_are_dated(tmp_path):
    def study(text, **keys):
        (file := tmp_path / "b.csv").write_text(text)
        design = {"kind": "table", "file": str(file), **keys}
        return fastepi.Study("sir", outputs={"R0": "r0()"}, design=design)

    with pytest.warns(fastepi.FastepiWarning, match="b.csv .* as members.*column 'when'"):
        study("when,beta\n2020-03-01,0.4\n2020-03-02,0.3\n")
    with pytest.warns(fastepi.FastepiWarning, match="column 'day'"):
        study("day,beta\n0,0.4\n1,0.3\n", columns=["beta"])
    study("ages,date,beta\n0-4,2020-03-01,0.4\n5-9,2020-03-01,0.3\n")


@pytest.mark.filterwarnings("error")
def test_pandas_objects_in_the_wrong_place_get_a_message():
    keys = {"outputs": {"R0": "r0()"}, "design": {"kind": "grid"}}
    with pytest.raises(fastepi.InputError, match="indexed by time"):
        fastepi.Study("sir", vary={"beta": DATED["dates"]}, **keys)
    with pytest.raises(fastepi.InputError, match="'values'"):
        fastepi.Study("sir", vary={"beta": pd.Series(BETAS)}, **keys)
    frame = pd.DataFrame({"beta": BETAS})
    for call in (
        lambda: fastepi.simulate("sir", 5, set=frame),
        lambda: fastepi.r0("sir", set=frame),
        lambda: fastepi.equilibria("sir", set=frame),
        lambda: fastepi.load_model("sir").with_values(frame.iloc[0]),
        lambda: fastepi.Study("sir", vary=frame, **keys),
        lambda: fastepi.Study("sir", set=frame, r0={}),
    ):
        with pytest.raises(fastepi.InputError, match="expected a dictionary"):
            call()
    assert fastepi.r0("sir", set=dict(frame)).shape == (3,)
