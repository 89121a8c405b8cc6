"""The papers' series, against the published parameters."""

from pathlib import Path

import numpy as np
import pytest

import fastepi
from fastepi.api.front import inner

STUDIES = Path(__file__).parents[3] / "studies"
SMALL = {"intervals": "none", "outputs": None, "starts": 1024, "refine": 16}

pytestmark = pytest.mark.usefixtures("named_series")


def fit_blind(path, **keys):
    """The model's own values are one of the starts, so move them off the published ones."""
    study = fastepi.load_study(STUDIES / path)
    fit = inner(study).table("fit") | {key: keys[key] for key in keys.keys() & {"estimate"}}
    tops = dict.fromkeys(fit["estimate"], 1)
    blind = fastepi.Study(study.model.with_values(tops), start=study.start, fit=fit)
    return study, fastepi.fit(blind, **SMALL | keys)


@pytest.mark.parametrize(("district", "published"), [("chennai", 29_089), ("bengaluru", 459_464)])
def test_pal2022(district, published):
    study, result = fit_blind(f"pal2022/fit_{district}.toml")
    deaths = fastepi.read_data(f"districts/{district}/deaths").to_numpy()

    def by_trapezoids(model):
        rate = fastepi.simulate(model, 288, outputs=["deaths"])["deaths"].values
        return np.sum((np.r_[rate[0], (rate[1:] + rate[:-1]) / 2] - deaths) ** 2)

    assert by_trapezoids(study.model) == pytest.approx(published, abs=0.5)
    assert by_trapezoids(result.model) <= published
    assert result.loss == pytest.approx(by_trapezoids(result.model), rel=0.005)
    assert any({"beta2", "alpha_u"} <= set(group) for group in result.to_json()["inseparable"])


@pytest.mark.parametrize(
    "region", ["india", "kerala", "andhra_pradesh", "west_bengal", "maharashtra", "karnataka"]
)
def test_khajanchi2021(region):
    _, result = fit_blind(f"khajanchi2021/fit_{region}.toml")
    data = result.curves.dropna(subset="observed")
    for preset in (region, f"{region}_printed"):
        curve = fastepi.simulate("khajanchi2021", int(data["time"].max()), preset=preset)["I"]
        assert result.loss <= np.sum((curve.values[data["time"]] - data["observed"]) ** 2)
    dates = result.forecast["date"].dt.strftime("%m-%d")
    assert (len(dates), dates.iloc[0], dates.iloc[-1]) == (21, "09-21", "10-11")


def test_sardar2022_with_only_the_start_and_the_end_of_lockdown_free():
    start = {name: {"loguniform": [0.01, 1e4]} for name in ("E", "I_A", "I_S")}
    estimate = {"lockdown_end": [79, 424], **start}
    _, result = fit_blind("sardar2022/fit_maharashtra.toml", estimate=estimate)
    assert result.statistics["r2"][0] >= 0.92
    assert result.estimates["lockdown_end"] == pytest.approx(318, abs=1)


@pytest.mark.parametrize(
    ("path", "least"),
    [("sardar2022/fit_maharashtra.toml", 0.92), ("srivastav2021/fit_india.toml", 0.9)],
)
def test_studies_follow_their_data(path, least):
    result = fastepi.fit(STUDIES / path, starts=512, refine=4, draws=10)
    assert result.statistics["r2"][0] >= least
    assert np.isfinite(result.outputs[["value", "low", "high"]].to_numpy()).all()
