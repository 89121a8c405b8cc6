"""The analyses of a stored ensemble."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike, fspath
from typing import Any

from ..analysis import suite
from ..analysis.findings import Findings
from ..analysis.reductions import ScenarioFindings, compare_in_memory, compare_stored
from ..analysis.sensitivity import export
from ..analysis.sensitivity.efast import compute_efast
from ..analysis.sensitivity.indices import IndexFindings
from ..analysis.sensitivity.morris import compute_morris
from ..analysis.sensitivity.pawn_delta import compute_delta, compute_pawn
from ..analysis.sensitivity.prcc import compute_prcc
from ..analysis.sensitivity.settings import AnalysisKeys, analysis_keys
from ..analysis.sensitivity.sobol import SobolFindings, compute_sobol
from ..analysis.sensitivity.uncertainty import UncertaintyFindings, compute_uncertainty
from ..analysis.sweep import SweepFindings
from ..common.arrays import Array
from ..ensemble.stored import StoredEnsemble
from ..errors import InputError, unknown, warn
from ..store.reader import StorePath
from ..study.spec import ENSEMBLE
from .front import AnyFront, inner, wrap
from .results import Indices, Result, Scenarios, SobolIndices, Sweep, Uncertainty
from .store import Store, ensemble_of
from .study import Study, spec_of

_PARTS: dict[type[Findings], type[Result]] = {
    IndexFindings: Indices,
    SobolFindings: SobolIndices,
    UncertaintyFindings: Uncertainty,
    SweepFindings: Sweep,
    ScenarioFindings: Scenarios,
}


class Analyses(Result):
    """The analyses of one store. `result["sobol"]` is one of them."""

    _inner: suite.SuiteFindings
    _kind = ENSEMBLE

    @cached_property
    def store(self) -> Store:
        return wrap(Store, self._inner.store)

    def __getitem__(self, method: str) -> Any:
        parts = self._inner.parts
        if method not in parts:
            raise InputError(unknown("analysis", method, parts))
        return wrap(_PARTS[type(parts[method])], parts[method])


def analyze(
    store: Store | StorePath, methods: str | Sequence[str] | None = None, **settings: Any
) -> Analyses:
    """Every analysis that suits a store's design, or these `methods`.

    The keywords are the keys of a study's `[analysis]` table, and take the place of its values.
    """
    return wrap(Analyses, suite.analyze(ensemble_of(store), methods=methods, **settings))


def sobol(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    confidence: float | None = None,
    max_failed: float | None = None,
) -> SobolIndices:
    """First-order, total and second-order indices, with intervals, from a Sobol design.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    return _one_method(
        SobolIndices,
        compute_sobol,
        store,
        outputs=outputs,
        confidence=confidence,
        max_failed=max_failed,
    )


def prcc(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    confidence: float | None = None,
    dummy: bool | None = None,
    correction: str | None = None,
    max_failed: float | None = None,
) -> Indices:
    """The index `prcc`, with intervals and the columns `p_value`, `p_adjusted` and `monotone`.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    return _one_method(
        Indices,
        compute_prcc,
        store,
        outputs=outputs,
        confidence=confidence,
        dummy=dummy,
        correction=correction,
        max_failed=max_failed,
    )


def morris(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    confidence: float | None = None,
    resamples: int | None = None,
    max_failed: float | None = None,
) -> Indices:
    """The indices `mu_star` (with an interval), `mu` and `sigma`, from a Morris design.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    return _one_method(
        Indices,
        compute_morris,
        store,
        outputs=outputs,
        confidence=confidence,
        resamples=resamples,
        max_failed=max_failed,
    )


def efast(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    confidence: float | None = None,
    dummy: bool | None = None,
    max_failed: float | None = None,
) -> Indices:
    """The indices `S1` and `ST` from an eFAST design, with intervals if it has `repeats`.

    The columns `dummy`, `p_value` and `above_dummy` test each against a parameter with no effect.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    return _one_method(
        Indices,
        compute_efast,
        store,
        outputs=outputs,
        confidence=confidence,
        dummy=dummy,
        max_failed=max_failed,
    )


def pawn(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    slices: int | None = None,
    times: Sequence[int] | None = None,
    dummy: bool | None = None,
    max_failed: float | None = None,
) -> Indices:
    """The indices `pawn` and `pawn_max`: the median and largest Kolmogorov-Smirnov distance.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    return _one_method(
        Indices,
        compute_pawn,
        store,
        outputs=outputs,
        slices=slices,
        times=times,
        dummy=dummy,
        max_failed=max_failed,
    )


def delta(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    confidence: float | None = None,
    resamples: int | None = None,
    times: Sequence[int] | None = None,
    dummy: bool | None = None,
    max_failed: float | None = None,
) -> Indices:
    """Borgonovo's index `delta`, with its bias reduced by a bootstrap, and an interval.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    return _one_method(
        Indices,
        compute_delta,
        store,
        outputs=outputs,
        confidence=confidence,
        resamples=resamples,
        times=times,
        dummy=dummy,
        max_failed=max_failed,
    )


def uncertainty(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    quantiles: Sequence[float] | None = None,
    probabilities: str | Sequence[str] | None = None,
    confidence: float | None = None,
) -> Uncertainty:
    """Quantiles of each output, and the probability of conditions such as `"peak > 5000"`.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    return _one_method(
        Uncertainty,
        compute_uncertainty,
        store,
        outputs=outputs,
        quantiles=quantiles,
        probabilities=probabilities,
        confidence=confidence,
    )


def scenarios(
    source: Store | Study | str | PathLike[str], *, confidence: float = 0.95
) -> Scenarios:
    """Compare a study's scenarios with its baseline.

    `source` is a store or its path; or a study or its file, which is then run in memory.
    Intervals hold the central share `confidence` of the members.
    """
    if isinstance(source, Store):
        return wrap(Scenarios, compare_stored(inner(source), confidence))
    if isinstance(source, Study) or fspath(source).endswith(".toml"):
        return wrap(Scenarios, compare_in_memory(spec_of(source), confidence))
    return wrap(Scenarios, compare_stored(ensemble_of(source), confidence))


def to_salib(store: Store | StorePath, output: str) -> tuple[dict[str, Any], Array, Array]:
    """SALib's `problem`, `X` and `Y`, in its row order. `Y` has the output's own dimensions."""
    return export.to_salib(ensemble_of(store), output)


def _one_method(
    front: type[AnyFront],
    compute: Callable[[StoredEnsemble, AnalysisKeys], IndexFindings],
    store: Store | StorePath,
    **given: Any,
) -> AnyFront:
    ensemble = ensemble_of(store)
    findings = compute(ensemble, analysis_keys(ensemble.study, **given))
    for caution in findings.cautions:
        warn(caution)
    return wrap(front, findings)
