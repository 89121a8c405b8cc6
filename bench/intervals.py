"""How often a fit's 95% intervals hold the truth, and how wide they are.

Counts are simulated about curves that SciPy computes, and fitted with the default noise and
intervals: as new counts, as `total(...)`, or as a state that collects them. For least squares the
last two are the same fit. The file is not named coverage.py, since Numba would import it.
"""

import argparse
import itertools
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import fastepi

# (values, days between them)
LENGTHS = [(8, 1), (20, 1), (60, 1), (200, 1), (8, 7), (10, 7), (19, 7), (40, 7)]
SIZES = {"Poisson": np.inf, "size 20": 20, "size 5": 5}  # of the negative binomial
FORMS = ["new", "total", "state"]
LOSSES = ["squares", "poisson", "quasi-poisson", "negative-binomial"]
AHEAD = 2  # values held out, to test the forecast band
REPORTED = 0.3
# Each epidemic: its population, its true values, and the bounds of those that are estimated.
EPIDEMICS = {
    "sir": (1e4, {"beta": 0.4, "gamma": 0.2, "I": 10}, {"beta": [0.1, 1.5], "gamma": [0.02, 1]}),
    "seir": (
        1e6,
        {"beta": 0.25, "gamma": 1 / 7, "I": 300, "sigma": 1 / 3},
        {"beta": [0.1, 1], "I": {"loguniform": [1, 1e5]}},
    ),
}


@cache
def model(name):
    people, true, _ = EPIDEMICS[name]
    first = "E" if "sigma" in true else "I"
    flows = {
        "infection": {"from": "S", "to": first, "rate": "beta * S * I / N", "infection": True},
        "recovery": {"from": "I", "rate": "gamma * I"},
        "report": {"to": "C", "rate": f"{REPORTED} * infection"},
    }
    states = {"S": "N - I", "I": true["I"], "C": 0}
    if first == "E":
        flows["onset"], states["E"] = {"from": "E", "to": "I", "rate": "sigma * E"}, 0
    parameters = {key: value for key, value in true.items() if key != "I"} | {"N": people}
    return fastepi.Model(parameters=parameters, states=states, flows=flows)


def expected_counts(name, count, step, **changed):
    people, true, _ = EPIDEMICS[name]
    p = true | changed

    def rates(t, y):
        S, E, I = y
        infection = p["beta"] * S * I / people
        onset = p["sigma"] * E if "sigma" in p else infection
        return [-infection, infection - onset, onset - p["gamma"] * I]

    days, first = step * np.arange(count + 1), [people - p["I"], 0, p["I"]]
    S = solve_ivp(rates, (0, days[-1]), first, "DOP853", days, rtol=1e-11, atol=1e-9).y[0]
    return np.maximum(-REPORTED * np.diff(S), 1e-12)


def oracle_width(name, count, step, form, size, loss):
    """Of beta's interval for the same estimator, linearised, if the noise were known."""
    _, true, bounds = EPIDEMICS[name]
    curve = partial(expected_counts, name, count, step)
    mean = curve()
    slopes = [(curve(**{key: true[key] * 1.0001}) - mean) / (true[key] * 1e-4) for key in bounds]
    summed = form == "state" or (form == "total" and loss == "squares")
    to_fitted = np.tri(count) if summed else np.eye(count)
    level = to_fitted @ mean
    assumed = {"squares": 1 + 0 * level, "negative-binomial": level + level**2 / size}
    weighted = to_fitted / np.sqrt(assumed.get(loss, level))[:, None]
    influence = (np.linalg.pinv(weighted @ np.transpose(slopes)) @ weighted)[0]
    return 2 * 1.96 * np.sqrt(influence**2 @ (mean + mean**2 / size))


def run_cell(cell, fits, loss, draws):
    name, (count, step), form, noise = cell
    _, true, bounds = EPIDEMICS[name]
    size, mean = SIZES[noise], expected_counts(name, count + AHEAD, step)
    rng = np.random.default_rng(list(repr(cell).encode()))
    oracle = oracle_width(name, count, step, form, size, loss)
    truth = pd.Series({key: true[key] for key in bounds} | {"R0": true["beta"] / true["gamma"]})
    warnings.simplefilter("ignore")
    rows = []
    for seed in range(fits):
        counts = rng.poisson(mean if np.isinf(size) else rng.gamma(size, mean / size))
        totals = pd.Series(np.r_[0, counts.cumsum()], step * np.arange(len(counts) + 1))
        data, observe = {
            "new": ({"values": totals, "cumulative": True}, "daily(report)"),
            "total": (totals, "total(report)"),
            "state": (totals, "C"),
        }[form]
        keys = {"loss": loss, "draws": draws, "starts": 64, "refine": 2, "seed": seed}
        keys |= {"estimate": bounds, "holdout": AHEAD * step, "outputs": {"R0": "beta / gamma"}}
        result = fastepi.fit(model(name), data, observe=observe, workers=1, **keys)
        low, high = (np.r_[result.table[end], result.outputs[end]] for end in ("low", "high"))
        held = (low <= truth) & (truth <= high)
        rows.append(
            {"epidemic": name, "values": count, "days": step, "form": form, "noise": noise}
            | {"estimates": held[:-1].mean(), "R0": held["R0"]}
            | {"forecast": result.holdout["coverage"][0], "width": (high - low)[0] / oracle}
        )
    return pd.DataFrame(rows)


def summary(fits):
    """Percentages with their standard errors, and the median width over the oracle's."""
    shares = 100 * fits[["estimates", "R0", "forecast"]].astype(float)
    cells = {name: f"{share.mean():.1f} ± {share.sem():.1f}" for name, share in shares.items()}
    return pd.Series({"fits": len(fits), **cells, "width": f"{fits['width'].median():.2f}"})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=40, help="for each cell of the grid")
    parser.add_argument("--loss", choices=LOSSES, default="squares")
    parser.add_argument("--draws", type=int, default=250)
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS[:2])
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--csv", help="a file for every fit's outcome")
    options = parser.parse_args()
    cells = itertools.product(EPIDEMICS, LENGTHS, options.forms, SIZES)
    work = partial(run_cell, fits=options.fits, loss=options.loss, draws=options.draws)
    with ProcessPoolExecutor(options.workers) as pool:
        fits = pd.concat(pool.map(work, cells))
    if options.csv:
        fits.to_csv(options.csv, index=False)
    for by in (["days", "values", "noise"], ["days", "values"], ["noise"], ["epidemic", "form"]):
        print(fits.groupby(by).apply(summary).to_string(), end="\n\n")
    print(summary(fits).to_string())


if __name__ == "__main__":
    main()
