"""A fit from start to finish."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...common.arrays import Array, central_interval
from ...ensemble.run.runner import RunOptions
from ...errors import InputError
from ...study.spec import StudySpec
from ..reductions import compare_in_memory, compare_stored
from .bootstrap import Draws, bootstrap, spread_out
from .dependence import resting_on
from .draws import DrawEnsemble
from .forecast import curves_and_scores, statistics
from .identifiability import Diagnosis, diagnose
from .keys import FitKeys, require_complete
from .mcmc import sample_posterior
from .noise import NoiseModel, estimate_noise, noise_notes
from .problem import FitProblem
from .result import FitFindings
from .search import Candidates, polish, search
from .space import SearchSpace
from .targets import read_observations

_UNCOUNTED_START = 0.01  # a running total's first value, as a share of its last, that biases a fit
_SAME_LOSS = 1e-3  # relative difference within which two starts reached the same fit
_UNLIKELY = 0.01  # the chance that a right band holds so few held-out values
_UNEVEN_WEIGHTS = 3  # ratio between the weighted variances of two series


def run_fit(study: StudySpec, keys: FitKeys, store: str | None, options: RunOptions) -> FitFindings:
    """With no `store`, nothing is written."""
    with np.errstate(all="ignore"):
        return _run(study, keys, store, options)


def _run(study: StudySpec, keys: FitKeys, store: str | None, options: RunOptions) -> FitFindings:
    require_complete(keys, study)
    space = SearchSpace(keys.estimate, study.model)
    observations = read_observations(study, keys)
    problem = FitProblem(study.model, space, observations.fitted, keys.loss, study.solver, options)
    if keys.intervals == "mcmc" and keys.loss == "quasi-poisson":
        raise InputError("MCMC needs a likelihood, and quasi-poisson has none", "[fit] intervals")
    if keys.intervals == "mcmc" and any(series.accumulates for series in problem.series):
        cause = "MCMC needs independent errors, which running totals lack; observe daily(...)"
        raise InputError(f"{cause}, or choose a loss for counts", "[fit] intervals")
    guess = space.unit(np.array([study.model.numbers[name] for name in space.names]))
    ensemble = DrawEnsemble(study, keys, observations, space.named(guess))
    writing = ensemble.claim(store, options) if store else options
    # A stream for each stage, so that the number of draws does not move the estimates.
    searching, drawing, observing = np.random.default_rng(study.seed).spawn(3)

    found, diagnosis = _best_fit(problem, keys, guess, searching)
    assumed, shown = estimate_noise(problem, found, diagnosis)
    noises = shown if keys.noise == "auto" else assumed
    draws = _draws(problem, keys, found, diagnosis, noises, drawing)
    point = found.points[0]
    curves, scores, curve_notes = curves_and_scores(
        problem, observations, point, draws.points, noises, keys.confidence, observing
    )
    estimate, rows = space.values(point), space.values(draws.points)
    outputs, output_notes = ensemble.outputs(estimate, rows, keys.confidence)
    low, high = central_interval(rows, keys.confidence)
    stored = rows if len(rows) else estimate[None]
    written = ensemble.write(stored, store, writing) if store else None
    scenarios = None
    if study.has_scenarios and written:
        scenarios = compare_stored(written, keys.confidence)
    elif study.has_scenarios:
        scenarios = compare_in_memory(ensemble.study(stored), keys.confidence)
    notes = [
        *observations.notes,
        *_search_notes(problem, found),
        *diagnosis.notes(),
        *noise_notes(problem, found, shown, keys.follows_residuals),
        *_weight_notes(problem, keys, found),
        *draws.notes,
        *curve_notes,
        *_holdout_notes(scores, keys.confidence),
        *output_notes,
        *(scenarios.notes if scenarios else ensemble.caveats(stored, written)),
    ]
    convergence = pd.DataFrame()
    if draws.convergence:
        convergence = pd.DataFrame({"parameter": space.names, **draws.convergence})
    return FitFindings(
        model=study.model.with_values(space.named(point)),
        loss=float(found.losses[0]),
        aic=problem.loss.aic(float(found.losses[0])),
        statistics=statistics(problem, found.predicted[0]).assign(
            **_dispersion_columns(problem, found, noises, keys.confidence)
        ),
        outputs=outputs,
        rests_on=resting_on(outputs, ensemble.numbers, space, point, diagnosis),
        curves=curves,
        holdout=scores,
        draws=pd.DataFrame(rows, columns=space.names),
        convergence=convergence,
        scenarios=scenarios,
        store=written,
        notes=list(dict.fromkeys(notes)),
        estimate_table=pd.DataFrame(
            {"parameter": space.names, "value": estimate, "low": low, "high": high}
        ),
        settings=keys,
        space=space,
        observations=observations,
        diagnosis=diagnosis,
        chains=draws.chains,
        methods=list(_methods(problem, keys, noises, draws)),
    )


def _best_fit(
    problem: FitProblem, keys: FitKeys, guess: Array, rng: np.random.Generator
) -> tuple[Candidates, Diagnosis]:
    found = polish(problem, search(problem, keys.starts, keys.refine, rng, guess))
    diagnosis = diagnose(problem, found)
    if not diagnosis.degenerate:
        return found, diagnosis
    found = polish(problem, spread_out(problem, found, diagnosis, rng))
    return found, diagnose(problem, found)


def _draws(
    problem: FitProblem,
    keys: FitKeys,
    found: Candidates,
    diagnosis: Diagnosis,
    noises: list[NoiseModel],
    rng: np.random.Generator,
) -> Draws:
    if keys.intervals == "bootstrap":
        return bootstrap(problem, found, noises, keys.draws, rng)
    if keys.intervals == "mcmc":
        return sample_posterior(problem, found, diagnosis, keys.draws, keys.steps, rng)
    return Draws(np.empty((0, len(problem.space))))


def _dispersion_columns(
    problem: FitProblem, found: Candidates, noises: list[NoiseModel], level: float
) -> dict[str, Array]:
    shares = [(1 - level) / 2, (1 + level) / 2]
    bounds = np.array([np.interp(shares, *noise.sizes) for noise in noises if noise.sizes])
    if problem.loss.kind == "quasi-poisson":
        return {"dispersion": np.array([noise.dispersion for noise in noises])}
    if not problem.loss.has_sizes:
        return {}
    return {"size": found.sizes[0], "size_low": bounds[:, 0], "size_high": bounds[:, 1]}


def _search_notes(problem: FitProblem, found: Candidates) -> Iterator[str]:
    for series, part in zip(problem.series, problem.loss.parts, strict=True):
        errors = series.values - found.predicted[0, part]
        if np.mean(errors**2) > series.values.var() > 0:
            yield (
                f"the fit of {series.name} is worse than a flat line; "
                "check what is observed, the bounds and the values that are fixed"
            )
        from_zero = series.days[0] == 0 and found.predicted[0, part][0] == 0
        head_start = series.values[0] > _UNCOUNTED_START * series.values[-1] > 0
        if series.accumulates and from_zero and head_start:
            yield (
                f"the data start at {series.values[0]:g} but {series.name} starts at 0, which "
                "biases the fit; add that number in observe"
            )
    close = (found.losses <= found.losses[0] + _SAME_LOSS * abs(found.losses[0])) | (
        problem.loss.excess(found.losses, found.losses[0]) < 1
    )
    if len(close) > 1 and np.count_nonzero(close) == 1:
        yield "only one start reached this fit, so a better one may exist; raise starts and refine"


def _holdout_notes(scores: pd.DataFrame, confidence: float) -> Iterator[str]:
    from scipy.special import bdtr

    for row in scores.dropna().to_dict("records"):
        inside = round(row["coverage"] * row["n"])
        if bdtr(inside, row["n"], confidence) < _UNLIKELY:
            yield (
                f"the forecast band of {row['series']} holds only {inside} of {row['n']} held-out "
                "values, so do not rely on it"
            )


def _weight_notes(problem: FitProblem, keys: FitKeys, found: Candidates) -> Iterator[str]:
    if keys.intervals != "mcmc" or keys.loss != "squares":
        return
    variances = statistics(problem, found.predicted[0])["rmse"].to_numpy() ** 2
    weighted = variances * [series.weight for series in problem.series]
    if weighted.max() > _UNEVEN_WEIGHTS * weighted.min():
        yield (
            "MCMC reads weights as inverse variances, and these are not; the residuals suggest "
            + ", ".join(f"{1 / variance:.3g}" for variance in variances)
        )


def _methods(
    problem: FitProblem, keys: FitKeys, noises: list[NoiseModel], draws: Draws
) -> Iterator[str]:
    aim = {
        "squares": "least squares",
        "poisson": "maximum Poisson likelihood",
        "quasi-poisson": "maximum quasi-Poisson likelihood",
        "negative-binomial": "maximum negative binomial likelihood",
    }[keys.loss]
    yield (
        f"The estimates are by {aim} within bounds. The loss was computed at {keys.starts:,} "
        f"starts; the best {min(keys.refine, keys.starts)} and the model's own values were "
        "refined by the Levenberg-Marquardt method, and the best result by SciPy's least_squares."
    )
    if keys.intervals == "bootstrap":
        yield f"Intervals are percentiles of {keys.draws:,} fits to simulated data."
    elif draws.chains is not None:
        yield (
            f"Intervals are percentiles of {keys.draws:,} posterior draws by emcee, with "
            f"{draws.chains.shape[1]} walkers, priors flat on each estimate's scale, and the first "
            "third of each chain discarded."
        )
    for series, noise in zip(problem.series, noises, strict=True):
        traits = []
        if len(noise.variances.terms) > 1:
            traits.append("a variance quadratic in the level, drawn by its restricted likelihood")
        if noise.correlation:
            traits.append(f"a correlation of {noise.correlation:.2f} between neighbours")
        if traits and len(draws.points):
            yield f"Simulated observations of {series.name} have {' and '.join(traits)}."
    for credit in dict.fromkeys(series.credit for series in problem.series if series.credit):
        yield f"Data: {credit.rstrip('.')}."
