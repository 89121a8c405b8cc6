"""Distributions against scipy.stats, and designs against SALib or their definitions."""

import itertools

import numpy as np
import pytest
from scipy import stats

import fastepi
from fastepi.api.front import inner
from fastepi.errors import InputError
from fastepi.study.distributions import read_distribution

MODEL = fastepi.Model(parameters={"a": {"value": 2, "range": [1, 5]}, "b": 1, "c": 1})
SPREAD = np.sqrt(np.log(1.25))  # of a log-normal with mean 2 and sd 1


@pytest.mark.parametrize(
    ("entry", "reference"),
    [
        ([1, 3], stats.uniform(1, 2)),
        ("range", stats.uniform(1, 4)),
        ({"uniform": {"low": -1, "high": 3}}, stats.uniform(-1, 4)),
        ({"within": 0.25}, stats.uniform(1.5, 1)),
        ({"loguniform": [0.01, 7]}, stats.loguniform(0.01, 7)),
        ({"normal": {"mean": 1, "sd": 2}}, stats.norm(1, 2)),
        ({"normal": {"mean": 1, "sd": 2, "low": 0}}, stats.truncnorm(-0.5, np.inf, 1, 2)),
        ({"normal": {"mean": 1, "sd": 2, "low": 0, "high": 2}}, stats.truncnorm(-0.5, 0.5, 1, 2)),
        ({"lognormal": {"meanlog": 1, "sdlog": 0.5}}, stats.lognorm(0.5, scale=np.e)),
        ({"lognormal": {"mean": 2, "sd": 1}}, stats.lognorm(SPREAD, scale=2 / np.sqrt(1.25))),
        ({"triangular": {"low": 1, "mode": 2, "high": 5}}, stats.triang(0.25, 1, 4)),
        ({"triangular": {"low": 1, "mode": 1, "high": 5}}, stats.triang(0, 1, 4)),
        ({"triangular": {"low": 1, "mode": 5, "high": 5}}, stats.triang(1, 1, 4)),
        ({"beta": {"a": 2, "b": 5}}, stats.beta(2, 5)),
        ({"beta": {"a": 0.5, "b": 3, "low": 1, "high": 4}}, stats.beta(0.5, 3, 1, 3)),
        ({"gamma": {"shape": 3, "scale": 2}}, stats.gamma(3, scale=2)),
        ({"gamma": {"shape": 0.5, "rate": 4}}, stats.gamma(0.5, scale=0.25)),
        ({"values": [3, 4, 5]}, stats.randint(3, 6)),
    ],
    ids=lambda entry: str(entry) if isinstance(entry, dict) else "",
)
def test_quantiles_match_scipy(entry, reference):
    distribution = read_distribution("a", entry, inner(MODEL))
    u = np.array([1e-6, *np.linspace(0.01, 0.99, 51), 1 - 1e-6])
    np.testing.assert_allclose(distribution.quantile(u), reference.ppf(u), rtol=1e-9, atol=1e-14)
    assert distribution.support == pytest.approx(reference.support())
    assert np.isfinite(distribution.quantile(np.array([0.0, 1.0]))).all()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (0.5, r"belongs in \[set\]"),
        ([1, 1], "are equal"),
        ({"normal": [0, 1]}, "name the arguments"),
        ({"normal": {"mean": 0, "sigma": 1}}, "unknown key 'sigma'"),
        ({"normal": {"mean": 0, "sd": 0}}, "greater than 0"),
        ({"lognormal": {"mean": 1, "sdlog": 1}}, "takes 'meanlog' and 'sdlog'"),
        ({"triangular": {"low": 0, "mode": 2, "high": 1}}, "mode must lie between"),
        ({"beta": {"a": 1, "b": 1, "low": 2}}, "reversed"),
        ({"gamma": {"shape": 1, "scale": 1, "rate": 1}}, "one of 'scale' and 'rate'"),
        ({"uniform": None}, r"expected \[low, high\]"),
    ],
)
def test_a_faulty_distribution_is_explained(entry, message):
    with pytest.raises(InputError, match=rf"\[vary\] a.*{message}"):
        read_distribution("a", entry, inner(MODEL))


VARY = {"a": [1, 5], "b": {"loguniform": [0.01, 1]}, "c": {"normal": {"mean": 0, "sd": 2}}}


def rows(vary=VARY, seed=7, **design):
    made = inner(
        fastepi.Study(MODEL, seed=seed, vary=vary, design=design, outputs={"y": "a"})
    ).design
    whole = made.rows(0, made.members)
    cuts = [0, 1, made.members // 3, made.members]
    parts = [made.rows(start, stop) for start, stop in itertools.pairwise(cuts)]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    return whole


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("grouped", [False, True])
def test_sobol_rows_are_salibs(second_order, grouped):
    from SALib.sample import sobol

    problem = {
        "num_vars": 3,
        "names": list(VARY),
        "bounds": [[1, 5], [0.01, 1], [0, 2]],
        "dists": ["unif", "logunif", "norm"],
        "groups": ["g", "b", "g"] if grouped else None,
    }
    expected = sobol.sample(problem, 64, calc_second_order=second_order, seed=7)
    groups = {"g": ["a", "c"]} if grouped else {}
    ours = rows(kind="sobol", n=64, second_order=second_order, groups=groups)
    np.testing.assert_allclose(ours, expected, rtol=1e-12)


@pytest.mark.parametrize("n", [7, 100, 4097])
def test_a_latin_hypercube_has_one_member_in_every_slice(n):
    a, b, c = rows(kind="lhs", n=n).T
    unit = np.array([(a - 1) / 4, stats.loguniform.cdf(b, 0.01, 1), stats.norm.cdf(c, 0, 2)])
    assert (np.sort(np.floor(unit * n)) == np.arange(n)).all()
    assert (abs(np.corrcoef([*unit, np.arange(n)]) - np.eye(4)) < 4 / np.sqrt(n)).all()
    assert not np.array_equal(rows(kind="lhs", n=n, seed=8)[:, 0], a)


def test_a_grid_is_every_combination():
    axes = [[1, 3, 5], [0.01, 0.1, 1], stats.norm.ppf([0.25, 0.75], 0, 2)]
    ours = rows(kind="grid", n={"a": 3, "b": 3, "c": 2})
    np.testing.assert_allclose(ours, list(itertools.product(*axes)))
    assert rows({"a": {"values": [4, 2, 9]}}, kind="grid").ravel().tolist() == [4, 2, 9]
