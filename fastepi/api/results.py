"""The public form of each analysis's findings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..analysis.findings import Findings
from ..common.text_tables import titled_lines
from ..errors import InputError, unknown
from ..jobs.kinds.catalogue import KINDS
from ..study.published import as_frame
from ..study.spec import ENSEMBLE
from .front import Front, Shown, wrap
from .model import Model
from .store import Store

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from ..analysis.fit.result import FitFindings
    from ..analysis.sensitivity.indices import IndexFindings
    from ..analysis.sweep import SweepFindings
    from ..analysis.thresholds.bifurcation.result import Branch, Point
    from ..analysis.thresholds.equilibria import Equilibrium, EquilibriumFindings
    from ..analysis.thresholds.reproduction.result import ReproductionFindings
    from ..jobs.folder import FolderFindings

_Frame = Shown["pd.DataFrame"]
_Dataset = Shown["xr.Dataset"]


class Result(Front[Findings]):
    """A table, a JSON form and figures."""

    _kind: str | None = None  # of the study whose report has its figures

    table = _Frame("The main numbers.")
    notes = Shown[Sequence[str]]("What a reader must know to use the numbers.")

    def to_json(self) -> Any:
        """Plain lists and dictionaries; an undefined number is None."""
        return self._inner.to_json()

    def plot(self, name: str | None = None) -> Figure:
        """The main figure, or the one of the report's figures with this name."""
        sections = KINDS[self._kind]().sections(self._inner) if self._kind else []
        plots = {plot.name: plot for section in sections for plot in section.plots}
        if not plots:
            raise InputError("this result has nothing to draw")
        if name is not None and name not in plots:
            raise InputError(unknown("figure", name, plots))
        return plots[name or next(iter(plots))].figure()

    def __repr__(self) -> str:
        tables = "\n".join(titled_lines(self._inner.printed_tables()))
        return "\n\n".join(filter(None, [tables, *self.notes]))


class Indices(Result):
    """Sensitivity indices, with a row of `table` for each output, parameter and index."""

    _inner: IndexFindings
    _kind = ENSEMBLE
    table = _Frame(
        "Columns output, parameter, index, value, low, high, then time and other labels."
    )

    def to_xarray(self, output: str) -> xr.Dataset:
        """One output's indices (`ST`, `ST_low` ...) on `parameter` and its own dimensions."""
        return self._inner.to_xarray(output)


class SobolIndices(Indices):
    """Indices `S1`, `ST` and, if the design has them, `S2`, whose parameter is `a:b`."""

    n = Shown[int]("The number of base points.")
    convergence = _Frame("The rows of `table` that the first 32, 64 ... n base points give.")


class Uncertainty(Indices):
    """The distribution of each output over the design, and the probabilities asked for."""

    table = _Frame("For each output and time: members, mean, sd, min, each quantile, max.")
    probabilities = _Frame("Columns condition, probability, low, high, then time and other labels.")


class Sweep(Result):
    """The outputs of a grid study."""

    _inner: SweepFindings
    _kind = ENSEMBLE
    table = _Frame("Each output's least and greatest value on the grid, and where they are.")
    dataset = _Dataset("The outputs, with one dimension for each varied parameter.")

    @cached_property
    def store(self) -> Store:
        return wrap(Store, self._inner.store)


class Scenarios(Result):
    """Each scenario's outputs beside the baseline's.

    `values` and `reductions` hold every member's single-number outputs. Over a grid, their
    dimensions are the varied names and `scenario`; otherwise `member` and `scenario`.
    """

    _kind = ENSEMBLE
    table = _Frame(
        "Across members, medians with central intervals; over a grid, with the extremes."
    )
    values = _Dataset("The outputs.")
    reductions = _Dataset("100 * (baseline - scenario) / |baseline|, in each member.")


class Reproduction(Result):
    """R0, and what follows from it."""

    _inner: ReproductionFindings
    _kind = "r0"
    value = Shown[float]("R0.")
    state = Shown[dict[str, float]]("Where it was taken.")
    infected = Shown[list[str]]("The infected states.")
    formula = Shown[str | None]("R0 in the parameters; None if it has no readable closed form.")
    latex = Shown[str | None]("The formula in LaTeX.")
    elasticities = Shown[dict[str, float]]("Its relative change per relative change in each value.")
    table = _Frame("Each parameter's value and elasticity, the most influential first.")
    matrix = _Frame("New infections in each row's state, from one that starts in each column's.")
    parts = _Frame("R0 split by infection flow and by the state that infects. They add up to it.")

    def __float__(self) -> float:
        return self.value

    def critical(self, name: str, bounds: tuple[float, float] | None = None) -> float:
        """The value of a parameter at which R0 is 1: the nearest of several, or NaN if none."""
        return self._inner.critical(name, bounds)

    def nearest(self, names: Sequence[str], *, relative: bool = False) -> dict[str, float]:
        """The nearest values of several parameters at which R0 is 1; NaN if none is found.

        Distance is Euclidean in their own units or, if `relative`, in their relative changes.
        """
        return self._inner.nearest(names, relative=relative)

    def effective(self, days: int) -> pd.Series:
        """The effective number on days 0 to `days` of a run from the model's initial state."""
        return self._inner.effective(days)


class Equilibria(Result):
    """A sequence of `Equilibrium`, from the least infection to the most."""

    _inner: EquilibriumFindings
    _kind = "equilibria"
    table = _Frame(
        "One row each: the leading eigenvalue as a growth rate and a period; the states."
    )

    def __len__(self) -> int:
        return len(self._inner.found)

    def __getitem__(self, index: int) -> Equilibrium:
        return self._inner.found[index]

    def __iter__(self) -> Iterator[Equilibrium]:
        return iter(self._inner.found)


class Bifurcations(Result):
    """The equilibria against one parameter."""

    _kind = "bifurcate"
    parameter = Shown[str]("Its name.")
    points: Shown[list[Point]] = Shown("The special points.")
    branches: Shown[list[Branch]] = Shown("The branches of equilibria.")
    table = _Frame("The special points.")


class Trajectories(Result):
    """The named runs of a `[simulate]` study."""

    _kind = "simulate"
    table = _Frame("Each run's single-number outputs.")
    curves = _Frame("A column for each curve, indexed by run and day.")
    statistics = _Frame("How far each curve is from its data: n, mae, rmse and r2.")


class CurveResult(Result):
    """Growth curves fitted straight to data."""

    _kind = "curve"
    table = _Frame("The estimates, with their intervals.")
    scores = _Frame("For each curve: its dates, the number of points, R^2 and the RMS error.")
    fitted = _Frame("Each point, with the curve's value there and its confidence interval.")


class Description(Result):
    """The levels, changes and growth of observed series."""

    _kind = "describe"
    table = _Frame("A summary of each series and range.")
    values = _Frame("For each series and date: value, change a day, growth factor, moving average.")


class Fit(Result):
    """A model fitted to data."""

    _inner: FitFindings
    _kind = "fit"
    table = _Frame("Each estimate with its interval.")
    estimates = Shown[dict[str, float]]("Ready to be another study's `set`.")
    loss = Shown[float]("The weighted squared error, or minus the weighted log-likelihood.")
    aic = Shown[float]("Akaike's information criterion.")
    statistics = _Frame("For each series: n, sse, mae, rmse, r2, and any size or dispersion.")
    outputs = _Frame("The study's outputs that are one number, with intervals.")
    curves = _Frame("Data, fit and bands, day by day.")
    forecast = _Frame("The rows of `curves` after the fitted data. Its band includes the noise.")
    holdout = _Frame("Scores on the held-out data.")
    draws = _Frame("A row for each draw of the estimates.")
    convergence = _Frame("Of MCMC.")

    @cached_property
    def model(self) -> Model:
        """With the estimates as its values."""
        return wrap(Model, self._inner.model)

    @cached_property
    def scenarios(self) -> Scenarios | None:
        """The study's scenarios, over the draws."""
        found = self._inner.scenarios
        return wrap(Scenarios, found) if found else None

    @cached_property
    def store(self) -> Store | None:
        """The draws, if they were written."""
        written = self._inner.store
        return wrap(Store, written) if written else None


class OptimalControl(Result):
    """The baseline is the study as it stands, with each control at the model's own value."""

    _kind = "control"
    cost = Shown[float]("Under the optimal controls.")
    baseline_cost = Shown[float]("Under the baseline.")
    constant_cost = Shown[float]("Under the best constant controls found.")
    residual = Shown[float]("The integral of H - min H, as a share of the cost.")
    converged = Shown[bool]("If false, the notes say why.")
    cases = Shown[float]("Under the optimal controls.")
    cases_averted = Shown[float]("Against the baseline.")
    cost_per_case_averted = Shown[float]("The extra spending on the controls, for each.")
    table = _Frame("Each control within its window.")
    terms = _Frame("The cost by term.")
    controls = _Dataset("Each control's value from each `time` until the next.")
    states = _Dataset("The states under the optimal controls.")
    costates = _Dataset("The derivative of the remaining cost by each state.")
    outputs = _Dataset("The study's [outputs], for the scenarios `baseline` and `optimal`.")


class FolderRun(Result):
    """The studies of a folder, or of a file with variants."""

    _inner: FolderFindings
    table = _Frame("How each study ended.")
    failed = Shown[list[str]]("The studies that failed, other than for want of data.")
    index = Shown[Path | None]("The page that links the reports.")

    @property
    def published(self) -> pd.DataFrame:
        """The verdicts on the published values."""
        return as_frame(self._inner.comparisons)


_FRONTS = (
    *(Reproduction, Equilibria, Bifurcations, Trajectories),
    *(CurveResult, Description, Fit, OptimalControl),
)


def result_of(kind: str, findings: Findings) -> Result:
    """A kind of study that has no front of its own gets the plain one."""
    result = wrap(next((front for front in _FRONTS if front._kind == kind), Result), findings)
    result._kind = kind
    return result
