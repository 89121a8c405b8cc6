"""Published elasticities, an SBML import and a sweep's curves, against outside answers."""

import pytest
from pytest import approx

import fastepi
from support import textbook
from support.sweeps import sweep


def test_elasticities_match_the_papers_references(reference):
    countries = reference("srivastav2021")["table1_with_S0_equal_1"]
    india = reference("khajanchi2021")["regions"]["india"]
    cases = [("srivastav2021", countries[name], None) for name in ("USA", "India", "Brazil")]
    cases += [("khajanchi2021", india[name], None) for name in ("printed", "corrected")]
    presets = reference("upadhyay2022")["presets"].values()
    cases += [("upadhyay2022", preset, {"S": "Lambda / mu"}) for preset in presets]
    for model, case, at in cases:
        expected = case.get("elasticities") or case["elasticities_ngm"]
        found = fastepi.r0(model, set=case["parameters"], at=at).elasticities
        assert {name: found[name] for name in expected} == approx(expected, abs=1e-7)


def test_malaria_from_sbml(shared):
    """Chitnis, Hyman and Cushing (2008), at low transmission."""
    path = shared / "data/sbml/BIOMD0000000949_Chitnis2008.xml"
    model = fastepi.load_model(path).with_infections(["Human_Infection", "Mosquito_infection"])
    result = fastepi.r0(model)
    assert result.value == approx(1.1, abs=0.05)
    published = {"sigma_v": 0.76, "Beta_hv": 0.5, "Psi_v": -0.46, "gamma_h": -0.43}
    assert {n: result.elasticities[n] for n in published} == approx(published, abs=0.005)
    (point,) = fastepi.bifurcate(model, {"Beta_hv": (0.001, 0.05)}).points
    assert (point.kind, point.value) == ("transcritical", approx(0.022 / result.value**2))


@pytest.mark.parametrize("n", [{"gamma": 3, "beta": 9}, {"gamma": 9, "beta": 3}])
def test_a_short_axis_is_drawn_as_curves(tmp_path, n):
    vary = {"gamma": [0.1, 0.3], "beta": [0.1, 0.5]}
    (ax,) = sweep(tmp_path, textbook.SIR, vary, {"R0": "r0()"}, n).plot("R0").axes
    x, y = ax.lines[0].get_data()
    assert len(ax.get_legend().get_texts()) == 3
    assert y == approx(x / 0.1 if n["gamma"] == 3 else 0.1 / x)
