import json

import numpy as np
import pytest
from pytest import approx

import fastepi
from support import textbook


def listed(result):
    return [(point.kind, point.value) for point in result.points]


def near(*points):
    return [(kind, approx(value, rel=1e-8, abs=1e-30 if value else 1e-9)) for kind, value in points]


@pytest.mark.parametrize("preset", ["bistable", "fig3b_tuned", "bistable_fast"])
@pytest.mark.parametrize(("name", "wide"), [(n, w) for n in ("beta2", "I0") for w in (0, 1)])
def test_srivastav(reference, preset, name, wide):
    known = reference("srivastav2021")["presets"][preset]["bifurcations"][f"in_{name}"]
    entries = [(kind.split("_")[0], e) for kind, e in known.items() if kind != "hopf"]
    entries = sorted([*entries, *(("hopf", e) for e in known["hopf"])], key=lambda e: e[1][name])
    first, last = entries[0][1][name], entries[-1][1][name]
    bounds = (0.01 if name == "I0" else 0, 8 * last) if wide else (0.9 * first, 1.1 * last)
    result = fastepi.bifurcate("srivastav2021", {name: bounds}, preset=preset)
    assert listed(result) == near(*((kind, entry[name]) for kind, entry in entries))
    assert len(result.branches) == 2 and not result.notes
    for point, (kind, entry) in zip(result.points, entries, strict=True):
        assert point.r0 == approx(entry["R0"], rel=1e-8)
        assert point.direction == ("forward" if kind == "transcritical" else None)
        assert point.criticality == entry.get("type")
        assert point.period == (approx(entry["period_days"], rel=1e-6) if kind == "hopf" else None)
        if "state" in entry:
            assert list(point.state.values()) == approx(entry["state"], rel=1e-6)


def test_pal_is_forward_and_khajanchi_exchanges_stability():
    (point,) = fastepi.bifurcate("pal2022", "beta1", preset="fig3_below").points
    assert (point.value, point.a, point.b) == approx((0.2345257, -2.316417e-6, 0.840496), 1e-6, 0)
    assert point.direction == "forward"
    result = fastepi.bifurcate("khajanchi2021", {"beta_s": (0.25, 1.1)})
    assert listed(result) == near(("transcritical", 0.879 / fastepi.r0("khajanchi2021").value))
    free, endemic = result.branches
    clear = np.abs(free.r0 - 1) > 1e-9
    assert (free.stable == (free.r0 < 1))[clear].all() and endemic.stable.all()


def test_backward_bifurcation_of_a_leaky_vaccine():
    result = fastepi.bifurcate(textbook.LEAKY_VACCINE, {"beta": (1, 12)})
    # At rest, beta is this function of the force of infection x; its least value is the fold.
    x = np.linspace(0, 10, 2_000_001)
    beta = x + (0.1 * x + 0.51) / (0.1 * x + 0.06)
    assert listed(result) == near(("fold", beta.min()), ("transcritical", 8.5))
    assert result.points[1].direction == "backward"


def test_branch_that_never_meets_the_disease_free_one():
    fold, hopf = fastepi.bifurcate(textbook.SQUARED_INCIDENCE, {"beta": (1, 100)}).points
    # At rest beta I (1 - 6 I) = 1, and the trace is 1 - w - beta I^2.
    assert (fold.kind, fold.value) == ("fold", approx(24, rel=1e-9))
    assert (hopf.kind, hopf.value) == ("hopf", approx(0.8 / (0.8 / 5.8) ** 2, rel=1e-9))


def test_supercritical_hopf_points():
    (point,) = fastepi.bifurcate(textbook.BRUSSELATOR, {"b": (0.5, 5)}).points
    assert (point.value, point.period) == approx((3.25, 2 * np.pi / 1.5), rel=1e-9)
    assert point.criticality == "supercritical"
    result = fastepi.bifurcate(textbook.CYCLING, {"K": (0.2, 5)})
    assert listed(result) == near(("transcritical", 1), ("hopf", 3))
    assert result.points[1].criticality == "supercritical"


@pytest.mark.parametrize("sign", [-1, 1])
def test_lyapunov_coefficient_of_the_normal_form(sign):
    cubic = "s * (x**2 + y**2)"
    model = textbook.equations(
        {"p": 0, "s": sign}, x=f"p * x - y + x * {cubic}", y=f"x + p * y + y * {cubic}"
    )
    (point,) = fastepi.bifurcate(model, {"p": (-1, 0.7)}).points
    assert (point.value, point.lyapunov) == approx((0, 2 * sign), abs=1e-9)


def test_second_strain_invades_an_endemic_state():
    result = fastepi.bifurcate(textbook.SUPERINFECTION, {"b2": (0.05, 1)})
    # J invades at b2 (1/4 + 3/8) = g2, and I is driven out at b1 g2 / b2 - g1 = (b2 - g2) / 2.
    assert listed(result) == near(*(("transcritical", value) for value in (0.2, 0.32, 0.4)))
    assert len(result.branches) == 4 and not result.notes[1:]


def test_closed_loop():
    result = fastepi.bifurcate(textbook.equations({"p": 0}, x="1 - x**2 - p**2"), {"p": (-2, 2)})
    assert listed(result) == near(("fold", -1), ("fold", 1)) and len(result.branches) == 1


def test_corners_and_jumps_of_where():
    corner = textbook.equations({"p": 0}, x="p - where(x > 1, 2 - x, x)")
    assert listed(fastepi.bifurcate(corner, {"p": (0, 2)})) == near(("border", 1))
    jump = textbook.equations({"p": 0}, x="p - x - where(x > 1, 0.5, 0)")
    result = fastepi.bifurcate(jump, {"p": (0, 3)})
    assert listed(result) == near(("border", 1), ("border", 1.5)) and len(result.branches) == 2


def test_closed_populations():
    assert listed(fastepi.bifurcate(textbook.SIRS, {"N": (100, 900)})) == near(
        ("transcritical", 400)
    )
    result = fastepi.bifurcate(textbook.SIR, {"beta": (0, 1)})
    assert listed(result) == near(("transcritical", 0.2)) and result.points[0].direction is None


def test_command_and_study(cli, tmp_path):
    ran = cli("bifurcate", "srivastav2021", "--vary", "I0=1:300", "--json", "--figure", "d.png")
    answer = json.loads(ran.stdout)
    assert [point["kind"] for point in answer["points"]] == ["hopf", "fold"]
    assert len(answer["branches"]) == 2 and (tmp_path / "d.png").exists()
    for vary, message in [("I0=3:1", "LOW must"), ("IO=1:3", "unknown"), ("mu", "declared range")]:
        refused = cli("bifurcate", "srivastav2021", "--vary", vary)
        assert refused.returncode == 2 and message in refused.stderr
    (tmp_path / "s.toml").write_text('model = "srivastav2021"\n[bifurcate]\nvary = "beta2"\n')
    assert "border" in cli("run", "s.toml").stdout
    assert "against R0" in (tmp_path / "s.html").read_text()
