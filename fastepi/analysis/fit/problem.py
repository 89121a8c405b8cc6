"""A fit's kernels: the loss of many starts, and predictions with their derivatives."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ...common.arrays import Array
from ...compiler.integrator import Integrator
from ...compiler.reducers import Reducers
from ...compiler.solver import Solver
from ...ensemble.run.runner import RunOptions
from ...errors import InputError
from ...expressions.graph import ZERO, Expr, const, replace, total, where
from ...expressions.symbols import Generated
from ...model.core import ModelCore
from ...model.structure import Value
from ...outputs.calls import OutputContext
from ...outputs.in_memory import run_rows
from ...outputs.ode import OdeEvaluator
from .losses import Loss, kernel_term
from .space import SearchSpace
from .targets import Target

Returned = TypeVar("Returned")

# Differences of solutions need more digits than the solutions themselves.
_LOCAL_RTOL, _LOCAL_STEP = 1e-8, 1e-6
_PRECISE_RTOL, _PRECISE_STEP = 1e-12, 1e-4
_LARGEST_STEP = 0.01
_LOSS_BATCH, _CURVE_BATCH = 2048, 512


class FitProblem:
    """Points are rows in the unit cube of `space`. A member that fails gives NaN."""

    def __init__(
        self,
        model: ModelCore,
        space: SearchSpace,
        series: Sequence[Target],
        loss: str,
        solver: Solver,
        options: RunOptions,
    ) -> None:
        self.space, self.series, self.options = space, list(series), options
        self.loss = Loss(loss, series, len(space))
        if self.loss.freedom < 1:
            cause = f"{len(self.loss.y)} values of data are too few to estimate {len(space)}"
            raise InputError(cause, "[fit.estimate]")
        self.model, self._solver = model.varying(space.names), solver
        self._days = max(1, *(int(one.days[-1]) + one.lag for one in series))
        self._local = self._integrator(self._days, _LOCAL_RTOL)
        self._summing, self._table = self._loss_integrator()

    def _integrator(self, days: int, rtol: float) -> Integrator:
        reducers, observed = _observed(
            self.model, self.space.names, self.series, days, self._solver
        )
        reducers.stored = observed
        return Integrator(self.model, reducers, days, self._tightened(rtol), self.space.names)

    def _tightened(self, rtol: float) -> Solver:
        return self._solver.model_copy(update={"rtol": min(self._solver.rtol, rtol)})

    def _loss_integrator(self) -> tuple[Integrator, Array]:
        """An integrator that sums the loss, and the table of data that it reads.

        Each series has three rows, by day: the value, its weight (0 where there is none), and
        whether the day adds to a count that began earlier.
        """
        names, kind = self.space.names, self.loss.kind
        reducers, observed = _observed(self.model, names, self.series, self._days, self._solver)
        table = np.zeros((len(observed), 3, self._days + 1))
        terms, sizes = [], [Generated.SIZE.symbol(j) for j in range(len(observed))]
        for j, (one, x) in enumerate(zip(self.series, observed, strict=True)):
            value, weight, continues = (reducers.datum(3 * j + row) for row in range(3))
            ends = one.days + one.lag
            table[j, 0, ends], table[j, 1, ends] = one.values, one.weight
            if one.spans.max() > 1:
                for end, span in zip(ends, one.spans, strict=True):
                    table[j, 2, end - span + 2 : end + 1] = 1
                x = _running(reducers, x, continues)
            terms.append(where(weight > 0, weight * kernel_term(kind, value, x, sizes[j]), 0))
        self._sum = reducers.sum_days(total(terms)).value
        extra = {size.value: Value(const(1.0)) for size in sizes if self.loss.has_sizes}
        model = self.model.with_structure(parameters={**self.model.structure.parameters, **extra})
        integrator = Integrator(model, reducers, self._days, self._solver, [*names, *extra])
        return integrator, table.reshape(-1, self._days + 1)

    def in_batches(
        self, work: Callable[[slice], Returned], count: int, size: int, what: str | None = None
    ) -> list[Returned]:
        """`work` on each range of `size` items, which are the same for any number of threads."""

        def quietly(start: int) -> Returned:
            with np.errstate(all="ignore"):
                return work(slice(start, min(start + size, count)))

        if count <= size:
            return [quietly(0)]
        outcomes = []
        pool = ThreadPoolExecutor(self.options.workers or os.cpu_count())
        try:
            for outcome in pool.map(quietly, range(0, count, size)):
                outcomes.append(outcome)
                if what and self.options.progress:
                    self.options.progress(what, min(len(outcomes) * size, count), count)
        finally:
            pool.shutdown(cancel_futures=True)
        return outcomes

    def summed_loss(self, points: Array, sizes: Array, what: str | None = None) -> Array:
        """The sum of `kernel_term` for each point, with no trajectory kept."""
        rows = self.space.values(points)
        if self.loss.has_sizes:
            rows = np.hstack([rows, np.broadcast_to(sizes, (len(rows), len(self.series)))])
        self._summing.prepare()

        def work(batch: slice) -> Array:
            return self._summing.run(rows[batch], self._table).results[self._sum]

        return np.concatenate(self.in_batches(work, len(rows), _LOSS_BATCH, what))

    def why_failed(self, point: Array, days: int | None = None) -> str:
        """In a run to the end of the data, or of so many `days`."""
        formulas = [formula for one in self.series for formula in one.observe.as_outputs()]
        outputs = {f"observed_{j}": formula for j, formula in enumerate(formulas)}
        solver, names = self._tightened(_LOCAL_RTOL), self.space.names
        evaluator = OdeEvaluator(self.model, outputs, days or self._days, solver, names)
        row = self.space.values(point)
        status = int(run_rows(evaluator, row[None]).status[0])
        return evaluator.why_failed(row, 0, status) if status else "what is observed was undefined"

    def predict(self, points: Array, integrator: Integrator | None = None) -> Array:
        """The model's value for each observation, on the last axis."""
        rows = self.space.values(points.reshape(-1, len(self.space)))
        sampled = _sampled(integrator or self._local, rows, self.series)
        joined = sampled[0] if len(sampled) == 1 else np.hstack(sampled)
        return joined.reshape(*points.shape[:-1], len(self.loss.y))

    def derivatives(self, points: Array, predicted: Array) -> Array:
        """Points x estimates x observations, by forward differences in one batch."""
        steps = np.minimum(_LOCAL_STEP * self.space.magnitude(points), _LARGEST_STEP)
        steps = np.where(points + steps > 1, -steps, steps)[..., None]
        slopes = self.predict(points[:, None] + steps * np.eye(len(self.space)))
        slopes -= predicted[:, None]
        slopes /= steps
        return slopes

    def precise_derivatives(self, point: Array) -> Array:
        """Estimates x observations, to second order and from one side, as a bound may be near."""
        steps = np.minimum(_PRECISE_STEP * self.space.magnitude(point), _LARGEST_STEP)
        steps = np.where(point + 2 * steps > 1, -steps, steps)[:, None]
        moved = point + np.arange(3)[:, None, None] * steps * np.eye(len(point))
        here, near, far = self.predict(moved, self._integrator(self._days, _PRECISE_RTOL))
        return np.asarray((4 * (near - here) - (far - here)) / (2 * steps))

    def curves(self, points: Array, series: Sequence[Target]) -> list[Array]:
        """Predictions for the same series on other days."""
        days = max(1, *(int(one.days[-1]) + one.lag for one in series))
        integrator, rows = self._integrator(days, _LOCAL_RTOL), self.space.values(points)
        batches = self.in_batches(
            lambda batch: _sampled(integrator, rows[batch], series), len(rows), _CURVE_BATCH
        )
        return [np.concatenate(parts) for parts in zip(*batches, strict=True)]


def _sampled(integrator: Integrator, rows: Array, series: Sequence[Target]) -> list[Array]:
    results = integrator.run(rows).results
    return [one.sample(results[Generated.SERIES.named(j)]) for j, one in enumerate(series)]


def _observed(
    model: ModelCore, varied: list[str], series: Sequence[Target], days: int, solver: Solver
) -> tuple[Reducers, list[Expr]]:
    """What each series observes, as an expression on the grid of days."""
    context = OutputContext(model, varied, days, solver)
    reducers, observed = Reducers(), []
    for one in series:
        own = one.observe.reducers(context)
        dailies = {Generated.DAILY.symbol(i): reducers.daily(x) for i, x in enumerate(own.dailies)}
        if one.observe.is_total:
            dailies = {name: _running(reducers, x) for name, x in dailies.items()}
        (x,) = replace(own.stored, dailies, simplify=False)
        if one.differenced:
            x = x - _past(reducers, x, 1)[0]
        if one.average > 1:
            past = _past(reducers, x, (one.average - 1) * one.spacing)
            x = total([x, *past[one.spacing - 1 :: one.spacing]]) / one.average
        observed.append(x)
    return reducers, observed


def _running(reducers: Reducers, x: Expr, continues: Expr | None = None) -> Expr:
    """The sum of x up to today, begun afresh on each day when `continues` is 0."""

    def today(before: Expr) -> Expr:
        return x + (before if continues is None else where(continues > 0, before, ZERO))

    return today(reducers.fold([0.0], lambda before: [today(before)])[0])


def _past(reducers: Reducers, x: Expr, days: int) -> list[Expr]:
    """x yesterday, the day before, and so on."""
    return reducers.fold([0.0] * days, lambda *past: [x, *past[:-1]])
