"""Finding the optimum: constant controls, several starts on a coarse mesh, then refinement."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize

from ...common.arrays import Array
from ...errors import FastepiError, InputError
from .equations import ControlEquations
from .mesh import Mesh
from .pontryagin import Gaps, Hamiltonian
from .problem import ControlProblem
from .replay import fault_at_baseline
from .shooting import Shooter, Shot

Progress = Callable[[str, int, int], None]

# Constant controls: a grid for one or two; for more, equal levels and some random ones.
_GRID_LEVELS = {1: 17, 2: 7}
_EQUAL_LEVELS, _RANDOM_CONSTANTS = 9, 24
_SCALE_FLOOR = 1e-3  # of the best constant's cost
_ROUNDING = 1e-12  # of the second-best constant's cost: a best cost below this is 0
# Exploring each start, on a coarse mesh.
_COARSE_PARTS = 48
_RANDOM_PARTS = 8  # a random start has this many levels in turn
_SEARCH_RTOL = 1e-6
_SEARCH_ROUNDS, _SEARCH_ITERATIONS = 4, 30
_SEARCH_FTOL, _SEARCH_GAIN = 1e-7, 1e-4  # what an iteration, and a round, must gain, of the cost
# Refining the best.
_FINAL_RTOL, _FINAL_FTOL = 1e-8, 1e-13
_RTOL_IN_TOLERANCES = 1e-3
_FIRST_ITERATIONS, _MORE_ITERATIONS = 60, 40  # in the first round, and added in each later one
_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 24, 3
_GAP_SHRINKS = 0.7  # a round that leaves less of the gap than this is not idle
_MOST_CELLS = 4000  # a finer mesh is not refined again
_MOST_STEPS = 3_000_000  # of integration, after which no new round starts
_MARGIN = 10  # the search aims this far below the tolerance
_LEAST_STIFFNESS = 0.1  # as a share of the average, since H's own curvature may be 0
_INFINITE_SLOPE = 1e3  # times the steepest finite one
# Checking the gradient against a finite difference.
_CHECK_STEP = 1e-4  # of each control's range
_LEAST_CHECKED_SLOPE = 0.1  # of the cost's scale: the error in a flatter slope is relative to this


@dataclass(frozen=True)
class Optimum:
    mesh: Mesh
    controls: Array  # cells x controls
    cost: float
    scale: float  # what the residual is a share of
    gaps: Gaps
    path: Shot
    constant: Array  # the best constant value of each control
    constant_cost: float
    start_costs: list[float]
    gradient_error: float


class Optimiser:
    def __init__(
        self, problem: ControlProblem, equations: ControlEquations, progress: Progress | None
    ) -> None:
        self._problem, self._stops = problem, equations.stops
        self._progress = progress or (lambda what, done, total: None)
        longest = problem.study.solver.max_step or (1.0 if equations.may_hide_pulses else math.inf)
        self._shooter = Shooter(equations, _SEARCH_RTOL, longest)
        self._hamiltonian = Hamiltonian(equations)
        self._random = np.random.default_rng(problem.study.seed)
        self._floor = 0.0

    def solve(self) -> Optimum:
        problem, shooter = self._problem, self._shooter
        flat = Mesh.even(problem, 1, self._stops)
        constant = self._best_constant(flat)
        parts = min(problem.intervals or _COARSE_PARTS, _COARSE_PARTS)
        coarse = Mesh.even(problem, parts, self._stops)
        found = []
        for number, start in enumerate(self._starts(coarse, coarse.taken_from(flat, constant))):
            self._progress("searches", number, problem.starts + 1)
            found.append(self._explore(coarse, start))
        self._progress("searches", problem.starts, problem.starts + 1)
        mesh = Mesh.usual_for(problem, self._stops)
        shooter.rtol = min(
            _FINAL_RTOL, problem.tolerance * _RTOL_IN_TOLERANCES, problem.study.solver.rtol
        )
        shooter.use(mesh)
        _, best = min(found, key=lambda pair: pair[0])
        explored, level = mesh.taken_from(coarse, best), mesh.taken_from(flat, constant)
        explored_cost, constant_cost = self._cost(explored), self._cost(level)
        unknowns, cost, gaps = self._refine(explored if explored_cost <= constant_cost else level)
        path, error = shooter.path(), self._gradient_error(unknowns)
        self._progress("searches", problem.starts + 1, problem.starts + 1)
        return Optimum(
            mesh=shooter.mesh,
            controls=shooter.mesh.controls(unknowns),
            cost=cost,
            scale=self._scale(cost),
            gaps=gaps,
            path=path,
            constant=flat.low + (flat.high - flat.low) * constant,
            constant_cost=constant_cost,
            start_costs=[start_cost for start_cost, _ in found],
            gradient_error=error,
        )

    def _cost(self, unknowns: Array) -> float:
        return self._shooter.cost(self._shooter.mesh.controls(unknowns))

    def _slope(self) -> Array:
        mesh = self._shooter.mesh
        # A cost such as sqrt(u) is infinitely steep at 0.
        slope = mesh.gather(self._shooter.gradient() * (mesh.high - mesh.low))
        finite = np.abs(slope[np.isfinite(slope)])
        steep = _INFINITE_SLOPE * max(finite.max(initial=0.0), self._floor)
        return np.asarray(np.nan_to_num(slope, nan=0.0, posinf=steep, neginf=-steep))

    def _scale(self, cost: float) -> float:
        """The size of the cost, which may itself be near 0."""
        return max(abs(cost), self._floor, 1e-300)

    def _best_constant(self, flat: Mesh) -> Array:
        self._shooter.use(flat)
        count = flat.size
        if count in _GRID_LEVELS:
            levels = np.linspace(0, 1, _GRID_LEVELS[count])
            trials = np.array(list(itertools.product(levels, repeat=count)))
        else:
            diagonal = np.repeat(np.linspace(0, 1, _EQUAL_LEVELS)[:, None], count, axis=1)
            trials = np.concatenate([diagonal, self._random.random((_RANDOM_CONSTANTS, count))])
        trials = np.vstack(
            [np.clip((flat.usual - flat.low) / (flat.high - flat.low), 0, 1), trials]
        )
        costs = np.full(len(trials), math.inf)
        for i, trial in enumerate(trials):
            costs[i] = self._cost(trial)
            if i >= 2 and self._shooter.too_stiff and np.isinf(costs).all():
                break
        if np.isinf(costs).all():
            if self._shooter.too_stiff:
                raise FastepiError(
                    "the model is too stiff for the explicit steps that optimal control takes"
                )
            cause = "a rate or the cost is undefined or unbounded under each constant tried"
            fault = fault_at_baseline(self._problem)
            raise InputError(f"{cause}; at baseline, {fault}" if fault else cause, "[control]")
        best = trials[np.argmin(costs)]
        # The best may be 0 but for rounding, which says nothing of the cost's size.
        sizes = np.abs(np.unique(costs[costs < math.inf])[:2])
        self._floor = _SCALE_FLOOR * float(
            sizes[0] if sizes[0] > _ROUNDING * sizes[-1] else sizes[-1]
        )
        return self._explore(flat, best)[1]

    def _starts(self, mesh: Mesh, constant: Array) -> list[Array]:
        """The best constant; controls that fall, rise and stay midway; then random ones."""
        times = np.where(mesh.free, mesh.middles[:, None], np.nan)
        first, last = np.array([(c.start, c.stop) for c in self._problem.choices]).T
        rising = mesh.average((times - first) / (last - first))
        starts = [constant, 1 - rising, rising, np.full(mesh.size, 0.5)]
        while len(starts) < self._problem.starts:
            levels = self._random.random((_RANDOM_PARTS, len(first)))
            part = np.minimum(_RANDOM_PARTS * rising[mesh.owner], _RANDOM_PARTS - 1).astype(int)
            starts.append(mesh.average(np.take_along_axis(levels, part, axis=0)))
        return starts[: self._problem.starts]

    def _examine(self, unknowns: Array, pointwise: bool) -> tuple[float, Array, Gaps]:
        """The cost, its gradient and the Hamiltonian's gaps, with steps limited for this run."""
        shooter = self._shooter
        self._cost(unknowns)
        shooter.limit_steps()
        cost = self._cost(unknowns)
        if math.isinf(cost):
            raise FastepiError("the model is too stiff for the explicit steps of optimal control")
        slope = self._slope()
        return cost, slope, self._hamiltonian.gaps(shooter.mesh, shooter.path(), pointwise)

    def _explore(self, mesh: Mesh, unknowns: Array) -> tuple[float, Array]:
        self._shooter.use(mesh)
        cost = self._cost(unknowns)
        if math.isinf(cost):
            return cost, unknowns
        for _ in range(_SEARCH_ROUNDS):
            before, slope, gaps = self._examine(unknowns, pointwise=False)
            cost, unknowns = self._descend(
                unknowns, before, slope, gaps, _SEARCH_ITERATIONS, _SEARCH_FTOL
            )
            if before - cost < _SEARCH_GAIN * self._scale(cost):
                break
        return cost, unknowns

    def _refine(self, unknowns: Array) -> tuple[Array, float, Gaps]:
        problem, shooter = self._problem, self._shooter
        free, idle = problem.intervals is None, 0
        cost, slope, gaps = self._examine(unknowns, free)
        budget = shooter.steps_taken + _MOST_STEPS
        for attempt in range(_MOST_ROUNDS):
            before, gap_before = cost, gaps.gap.sum()
            iterations = _FIRST_ITERATIONS + _MORE_ITERATIONS * attempt
            _, unknowns = self._descend(unknowns, cost, slope, gaps, iterations, _FINAL_FTOL)
            cost, slope, gaps = self._examine(unknowns, free)
            gap, aim = gaps.gap.sum(), problem.tolerance * self._scale(cost) / _MARGIN
            gained = before - cost > aim / 100 or gap < _GAP_SHRINKS * gap_before
            idle = 0 if gained else idle + 1
            settled = gap <= aim and before - cost <= 100 * aim
            if settled or idle == _MOST_IDLE_ROUNDS or shooter.steps_taken > budget:
                break
            mesh = shooter.mesh
            # What a step within this mesh could still gain; the rest of the gap is the mesh's.
            within = np.maximum(slope * (unknowns - mesh.average(gaps.best)), 0).sum()
            if free and gap > aim and (within < gap / 2 or idle) and len(mesh.nodes) < _MOST_CELLS:
                shooter.use(mesh.refined(_parts(gaps.gap, aim)))
                unknowns = shooter.mesh.taken_from(mesh, unknowns)
                cost, slope, gaps = self._examine(unknowns, free)
        return unknowns, cost, gaps

    def _descend(
        self, start: Array, cost: float, slope: Array, gaps: Gaps, steps: int, least_gain: float
    ) -> tuple[float, Array]:
        """A step towards the Hamiltonian's minimiser, which can leave a saddle, then L-BFGS-B."""
        mesh, scale = self._shooter.mesh, self._scale(cost)
        least, best = cost, start
        target = np.clip(mesh.average(gaps.best), 0, 1)
        worst = mesh.gather(gaps.gap) / mesh.spans
        for trial in (target, np.where(worst > 0.5 * worst.max(), target, start)):
            tried = self._cost(trial)
            if tried < least:
                least, best = tried, trial
        # In these units each unknown has a curvature near 1, or reaches its bound in one step.
        stiffness = mesh.gather(gaps.curvature) + np.abs(slope)
        typical = stiffness.sum() / mesh.spans.sum() or scale / mesh.spans.sum()
        units = np.sqrt((stiffness + _LEAST_STIFFNESS * typical * mesh.spans) / scale)

        def objective(scaled: Array) -> tuple[float, Array]:
            nonlocal least, best
            unknowns = np.clip(scaled / units, 0, 1)
            tried = self._cost(unknowns)
            if math.isinf(tried):
                return 1.0, np.zeros(mesh.size)
            if tried < least:
                least, best = tried, unknowns
            return (tried - cost) / scale, self._slope() / (units * scale)

        options = {
            "maxiter": steps,
            "maxfun": 2 * steps,
            "ftol": least_gain,
            "gtol": 0,
            "maxls": 12,
            "maxcor": 15,
        }
        minimize(
            objective, best * units, jac=True, method="L-BFGS-B", bounds=Bounds(0, units),
            options=options,
        )  # fmt: skip
        return least, best

    def _gradient_error(self, unknowns: Array) -> float:
        """How far the gradient is from a finite difference, if a rate has a threshold in a state.

        The true costates jump where the state crosses it, and the computed ones do not.
        """
        if not self._shooter.equations.has_thresholds:
            return 0.0
        direction, step = np.where(unknowns < 0.5, 1.0, -1.0), _CHECK_STEP
        cost = self._cost(unknowns + step / 2 * direction)
        slope = float(self._slope() @ direction) if cost < math.inf else math.nan
        change = (self._cost(unknowns + step * direction) - self._cost(unknowns)) / step
        least = _LEAST_CHECKED_SLOPE * self._scale(cost)
        return abs(change - slope) / max(abs(change), abs(slope), least)


def _parts(gap: Array, aim: float) -> NDArray[np.int64]:
    """Into how many parts to cut each cell. A gap falls with the square of that number."""
    root = np.cbrt(np.maximum(gap, 0))
    return np.asarray(np.clip(np.round(root * np.sqrt(2 * root.sum() / aim)), 1, 4), np.int64)
