"""Finding each solver's quickest settings that meet a workload's error, and timing them in turn."""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.arrays import Array
from .peers.catalogue import peer_for
from .peers.contender import Contender, Run
from .peers.own import FastepiContender
from .problem import PeerProblem
from .workloads import Workload

_TIGHTEST, _PER_DECADE = 14, 4  # tolerances are 10 ** -(rung / _PER_DECADE)
_REFERENCE_TOLERANCE = 1e-13
_FINALISTS = 3
_ROUNDS = 7
_SECONDS_A_ROUND = 0.1


@dataclass(frozen=True)
class Trial:
    solver: str
    settings: str
    tolerance: float
    batch: int
    error: float  # infinite if a member failed
    microseconds: float  # of one core, for each member
    variant: tuple[Any, ...]


@dataclass(frozen=True)
class Race:
    best: dict[str, Trial]  # for a solver that never meets the error, its most accurate trial
    trials: list[Trial]


@contextmanager
def one_core() -> Iterator[None]:
    """Threads started meanwhile inherit the pin. Time is CPU time, so it is fair without one."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _timed(run: Run, rows: Array) -> tuple[Array, float]:
    start = time.process_time()
    values = run(rows)
    return values, (time.process_time() - start) / len(rows) * 1e6


class _SettingsSearch:
    def __init__(self, entrant: Contender, reference: Array) -> None:
        self.entrant, self.trials = entrant, list[Trial]()
        self._workload = entrant.problem.workload
        self._rows = self._workload.sample(entrant.members)
        self._reference = reference[: entrant.members]

    def measure(self, variant: tuple[Any, ...], tolerance: float, batch: int) -> Trial:
        run = self.entrant.prepare(variant, tolerance, batch)
        run(self._rows[: max(batch, 1)])
        values, microseconds = _timed(run, self._rows)
        for _ in range(min(3, int(0.1e6 / (microseconds * len(values))))):
            microseconds = min(microseconds, _timed(run, self._rows)[1])
        errors = np.abs(values / self._reference - 1)
        error = float(np.quantile(errors, 0.99)) if np.isfinite(errors).all() else math.inf
        settings = self.entrant.describe(variant)
        self.trials.append(
            Trial(self.entrant.name, settings, tolerance, batch, error, microseconds, variant)
        )
        return self.trials[-1]

    def loosest(self, variant: tuple[Any, ...]) -> None:
        """Home in on the loosest tolerance that is accurate enough: error goes roughly with it."""
        fails = round(-math.log10(self.entrant.loosest) * _PER_DECADE) - 1
        passes = _TIGHTEST * _PER_DECADE + 1
        rung = round(-math.log10(self._workload.error) * _PER_DECADE)
        while passes - fails > 1:
            rung = min(max(rung, fails + 1), passes - 1)
            error = self.measure(
                variant, 10 ** (-rung / _PER_DECADE), self.entrant.batches[0]
            ).error
            fails, passes = (fails, rung) if error <= self._workload.error else (rung, passes)
            decades = min(max(math.log10(error / self._workload.error + 1e-9), -2), 2)
            rung += round(decades * _PER_DECADE)

    def finalists(self) -> list[Trial]:
        """The few quickest accurate settings: one timing is too noisy to choose among them."""
        for variant in self.entrant.variants:
            self.loosest(variant)
        if accurate := self._accurate():
            for batch in self.entrant.batches[1:]:
                self.measure(accurate[0].variant, accurate[0].tolerance, batch)
        return self._accurate()[:_FINALISTS] or [min(self.trials, key=lambda trial: trial.error)]

    def _accurate(self) -> list[Trial]:
        good = [trial for trial in self.trials if trial.error <= self._workload.error]
        loosest = {(t.variant, t.batch): t for t in sorted(good, key=lambda t: t.tolerance)}
        return sorted(loosest.values(), key=lambda trial: trial.microseconds)

    def ladder(self, variant: tuple[Any, ...], batch: int) -> None:
        for decade in range(3, 13):
            self.measure(variant, 10.0**-decade, batch)


def race(
    workload: Workload,
    peers: Sequence[str | Contender],
    announce: Callable[[str], None],
    ladders: bool = False,
) -> Race:
    """`ladders` also runs each solver over a range of tolerances, for a work-precision diagram."""
    problem = PeerProblem(workload)
    with one_core():
        own = FastepiContender(problem)
        exact = own.prepare(
            ("rosenbrock" if workload.stiff else "dop853", 0), _REFERENCE_TOLERANCE, 1
        )
        reference = exact(workload.sample(Contender.members))
        trials, finalists = [], []
        for peer in (own, *peers):
            announce(peer if isinstance(peer, str) else peer.name)
            entrant = peer_for(peer, problem) if isinstance(peer, str) else peer
            search = _SettingsSearch(entrant, reference)
            quickest = search.finalists()
            finalists += [(entrant, trial) for trial in quickest]
            if ladders:
                drawn = entrant.variants if entrant is own else [t.variant for t in quickest]
                for variant in dict.fromkeys(drawn):
                    search.ladder(variant, quickest[0].batch)
            trials += search.trials
        timed = _side_by_side(workload, finalists)
    best = {
        name: min((t for t in timed if t.solver == name), key=lambda t: t.microseconds)
        for name in dict.fromkeys(trial.solver for trial in timed)
    }
    return Race(best, trials)


def _side_by_side(workload: Workload, finalists: list[tuple[Contender, Trial]]) -> list[Trial]:
    """Take turns, so that a busy spell of the machine falls on all alike."""
    runs = []
    for entrant, trial in finalists:
        repeats = min(max(int(_SECONDS_A_ROUND * 1e6 / trial.microseconds / entrant.members), 1), 8)
        run = entrant.prepare(trial.variant, trial.tolerance, trial.batch)
        runs.append((run, np.tile(workload.sample(entrant.members), (repeats, 1))))
    rounds = np.array([[_timed(*run)[1] for run in runs] for _ in range(_ROUNDS)])
    least = rounds.min(axis=0).tolist()
    return [replace(t, microseconds=time) for (_, t), time in zip(finalists, least, strict=True)]
