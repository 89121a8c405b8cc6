"""A fit from start to finish."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...ensemble.run.runner import RunOptions
from ...errors import InputError
from ...study.spec import StudySpec
from ..reductions import compare_in_memory, compare_stored
from .bootstrap import Draws, bootstrap, spread_out
from .draws import DrawEnsemble
from .forecast import curves_and_scores, interval, statistics
from .identifiability import Diagnosis, diagnose
from .mcmc import sample
from .noise import Noise, estimate_noise, noise_notes
from .problem import FitProblem
from .result import FitFindings
from .search import Candidates, polish, search
from .settings import FitKeys, Space, require_complete
from .targets import read_observations


def run_fit(
    study: StudySpec, settings: FitKeys, store: str | None, options: RunOptions
) -> FitFindings:
    """With no `store`, nothing is written."""
    with np.errstate(all="ignore"):
        return _run(study, settings, store, options)


def _run(
    study: StudySpec, settings: FitKeys, store: str | None, options: RunOptions
) -> FitFindings:
    require_complete(settings, study)
    space = Space(settings.estimate, study.model)
    observations = read_observations(study, settings)
    problem = FitProblem(
        study.model, space, observations.fitted, settings.loss, study.solver, options
    )
    if settings.intervals == "mcmc" and settings.loss == "quasi-poisson":
        raise InputError("MCMC needs a likelihood, and quasi-poisson has none", "[fit] intervals")
    if settings.intervals == "mcmc" and any(series.accumulates for series in problem.series):
        cause = "MCMC needs independent errors, which running totals lack; observe daily(...)"
        raise InputError(f"{cause}, or choose a loss for counts", "[fit] intervals")
    guess = space.unit(np.array([study.model.numbers[name] for name in space.names]))
    members = DrawEnsemble(study, settings, observations, _named(space, guess))
    writing = members.claim(store, options) if store else options
    # A stream for each stage, so that the number of draws does not move the estimates.
    searching, drawing, observing = np.random.default_rng(study.seed).spawn(3)

    found, diagnosis = _best_fit(problem, settings, guess, searching)
    noises = estimate_noise(problem, found, patterns=settings.noise == "auto")
    draws = _draws(problem, settings, found, diagnosis, noises, drawing)
    point, points = found.points[0], draws.points if len(draws.points) else None
    curves, scores, curve_notes = curves_and_scores(
        problem, observations, point, points, noises, settings.confidence, observing
    )
    estimate, rows = space.values(point), space.values(draws.points)
    outputs, output_notes = members.outputs(
        estimate, rows if len(rows) else None, settings.confidence
    )
    low, high = (
        interval(rows, settings.confidence) if len(rows) else np.full((2, len(space)), np.nan)
    )
    stored = rows if len(rows) else estimate[None]
    written = members.write(stored, store, writing) if store else None
    scenarios = None
    if study.has_scenarios and written:
        scenarios = compare_stored(written, settings.confidence)
    elif study.has_scenarios:
        scenarios = compare_in_memory(members.study(stored), settings.confidence)
    patterns_followed = settings.intervals == "bootstrap" and settings.noise == "auto"
    return FitFindings(
        model=study.model.with_values(_named(space, point)),
        loss=float(found.losses[0]),
        aic=problem.loss.aic(float(found.losses[0])),
        statistics=statistics(problem, found.predicted[0]).assign(
            **_sizes(problem, found, noises, settings.confidence)
        ),
        outputs=outputs,
        curves=curves,
        holdout=scores,
        draws=pd.DataFrame(rows, columns=space.names),
        convergence=pd.DataFrame({"parameter": space.names, **draws.convergence})
        if draws.convergence
        else pd.DataFrame(),
        scenarios=scenarios,
        store=written,
        notes=[
            *observations.notes,
            *_search_notes(problem, found),
            *diagnosis.notes(),
            *(noise_notes(problem, found, patterns_followed) if len(rows) else ()),
            *_weight_notes(problem, settings, found),
            *draws.notes,
            *curve_notes,
            *_holdout_notes(scores, settings.confidence),
            *output_notes,
            *(scenarios.notes if scenarios else ()),
        ],
        estimate_table=pd.DataFrame(
            {"parameter": space.names, "value": estimate, "low": low, "high": high}
        ),
        settings=settings,
        space=space,
        observations=observations,
        diagnosis=diagnosis,
        chains=draws.chains,
        methods=list(_methods(problem, settings, noises, draws)),
    )


def _named(space: Space, point: Array) -> dict[str, float]:
    return dict(zip(space.names, space.values(point).tolist(), strict=True))


def _best_fit(
    problem: FitProblem, settings: FitKeys, guess: Array, rng: np.random.Generator
) -> tuple[Candidates, Diagnosis]:
    found = polish(problem, search(problem, settings.starts, settings.refine, rng, guess))
    diagnosis = diagnose(problem, found)
    if not diagnosis.flat:
        return found, diagnosis
    found = polish(problem, spread_out(problem, found, diagnosis, rng))
    return found, diagnose(problem, found)


def _draws(
    problem: FitProblem,
    settings: FitKeys,
    found: Candidates,
    diagnosis: Diagnosis,
    noises: list[Noise],
    rng: np.random.Generator,
) -> Draws:
    if settings.intervals == "bootstrap":
        return bootstrap(problem, found, noises, settings.draws, rng)
    if settings.intervals == "mcmc":
        return sample(problem, found, diagnosis, settings.draws, settings.steps, rng)
    return Draws(np.empty((0, len(problem.space))))


def _sizes(
    problem: FitProblem, found: Candidates, noises: list[Noise], level: float
) -> dict[str, Array]:
    shares = [(1 - level) / 2, (1 + level) / 2]
    bounds = np.array([np.interp(shares, *noise.sizes) for noise in noises if noise.sizes])
    if problem.loss.kind == "quasi-poisson":
        return {"dispersion": np.array([noise.sd**2 for noise in noises])}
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
        unexplained = series.days[0] == 0 and found.predicted[0, part][0] == 0
        if series.accumulates and unexplained and series.values[0] > 0.01 * series.values[-1] > 0:
            yield (
                f"the data start at {series.values[0]:g} but {series.name} starts at 0, which "
                "biases the fit; add that number in observe"
            )
    close = (found.losses <= found.losses[0] + 1e-3 * abs(found.losses[0])) | (
        problem.loss.excess(found.losses, found.losses[0]) < 1
    )
    if np.count_nonzero(close) == 1 < len(close):
        yield "only one start reached this fit, so a better one may exist; raise starts and refine"


def _holdout_notes(scores: pd.DataFrame, confidence: float) -> Iterator[str]:
    from scipy.special import bdtr

    for row in scores.dropna().to_dict("records"):
        inside = round(row["coverage"] * row["n"])
        if bdtr(inside, row["n"], confidence) < 0.01:
            yield (
                f"the forecast band of {row['series']} holds only {inside} of {row['n']} held-out "
                "values, so do not rely on it"
            )


def _weight_notes(problem: FitProblem, settings: FitKeys, found: Candidates) -> Iterator[str]:
    if settings.intervals != "mcmc" or settings.loss != "squares":
        return
    variances = statistics(problem, found.predicted[0])["rmse"].to_numpy() ** 2
    weighted = variances * [series.weight for series in problem.series]
    if weighted.max() > 3 * weighted.min():
        yield (
            "MCMC reads weights as inverse variances, and these are not; the residuals suggest "
            + ", ".join(f"{1 / variance:.3g}" for variance in variances)
        )


def _methods(
    problem: FitProblem, settings: FitKeys, noises: list[Noise], draws: Draws
) -> Iterator[str]:
    aim = {
        "squares": "least squares",
        "poisson": "maximum Poisson likelihood",
        "quasi-poisson": "maximum quasi-Poisson likelihood",
        "negative-binomial": "maximum negative binomial likelihood",
    }[settings.loss]
    yield (
        f"The estimates are by {aim} within bounds. The loss was computed at {settings.starts:,} "
        f"starts; the best {min(settings.refine, settings.starts)} and the model's own values were "
        "refined by the Levenberg-Marquardt method, and the best result by SciPy's least_squares."
    )
    if settings.intervals == "bootstrap":
        yield f"Intervals are percentiles of {settings.draws:,} fits to simulated data."
    elif draws.chains is not None:
        yield (
            f"Intervals are percentiles of {settings.draws:,} posterior draws by emcee, with "
            f"{draws.chains.shape[1]} walkers, priors flat on each estimate's scale, and the first "
            "third of each chain discarded."
        )
    for series, noise in zip(problem.series, noises, strict=True):
        traits = [
            *(
                [f"a variance that grows as its level to the power {noise.power:g}"]
                * bool(noise.power)
            ),
            *(
                [f"a correlation of {noise.correlation:.2f} between neighbours"]
                * bool(noise.correlation)
            ),
        ]
        if traits and len(draws.points):
            yield f"Simulated observations of {series.name} have {' and '.join(traits)}."
    for credit in dict.fromkeys(series.credit for series in problem.series if series.credit):
        yield f"Data: {credit.rstrip('.')}."
