"""The ensembles that are timed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..common.arrays import Array
from ..model.core import ModelCore
from ..model.loading import load_model


@dataclass(frozen=True)
class Workload:
    """Error is the 99th percentile, over members, of the relative error in `counted`'s integral."""

    about: str
    load: Callable[[], ModelCore]
    days: int
    counted: str
    keep: Literal["final", "waves", "grid"] = "final"  # for "waves", peers only save the days
    error: float = 1e-6
    stiff: bool = False
    varied: Mapping[str, tuple[float, float]] | None = None  # None for the model's own ranges
    peers: tuple[str, ...] = ("heyoka", "CyRK", "numbalsoda")

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return dict(self.varied or self.load().ranges)

    @cached_property
    def model(self) -> ModelCore:
        return self.load().varying(self.ranges)

    def sample(self, members: int) -> Array:
        """A longer sample starts with the shorter one."""
        low, high = np.array(list(self.ranges.values())).T
        return np.asarray(low + (high - low) * np.random.default_rng(1).random((members, len(low))))


def _seir(contact: str, **parameters: float) -> Callable[[], ModelCore]:
    tables = {
        "parameters": {"beta": 0.5, "sigma": 0.2, "gamma": 0.2, "omega": 0.0, **parameters},
        "states": {"S": 1e6 - 10, "E": 0, "I": 10, "R": 0},
        "flows": {
            "infection": {"from": "S", "to": "E", "rate": f"{contact} * S * I / 1e6"},
            "onset": {"from": "E", "to": "I", "rate": "sigma * E"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
            "waning": {"from": "R", "to": "S", "rate": "omega * R"},
        },
    }
    return lambda: ModelCore(tables)


def _built_in(name: str) -> Callable[[], ModelCore]:
    return lambda: load_model(name)


def _around(name: str, *parameters: str) -> dict[str, tuple[float, float]]:
    values = load_model(name).parameters
    return {p: (0.75 * values[p], 1.25 * values[p]) for p in parameters}


def workloads() -> dict[str, Workload]:
    sardar = (_built_in("sardar2022"), 424, "notification")
    stiff_peers = ("numbalsoda", "libRoadRunner", "CyRK")
    return {
        "waves": Workload(
            "sardar2022, wave count from daily values",
            *sardar,
            keep="waves",
            peers=("heyoka", "diffrax", "CyRK", "numbalsoda", "solve_ivp"),
        ),
        "final": Workload("sardar2022, final state", *sardar),
        "tight": Workload("sardar2022, final state", *sardar, error=1e-11),
        "grid": Workload("sardar2022, all states daily", *sardar, keep="grid"),
        "khajanchi2021": Workload(
            "khajanchi2021, final state", _built_in("khajanchi2021"), 365, "infection"
        ),
        "pal2022": Workload(
            "pal2022 near the fitted values, final state",
            _built_in("pal2022"),
            288,
            "deaths",
            varied=_around("pal2022", "beta1", "beta2", "eta_n", "sigma_h", "delta_h", "alpha_u"),
        ),
        "srivastav2021": Workload(
            "srivastav2021, final state", _built_in("srivastav2021"), 3650, "infection"
        ),
        "upadhyay2022": Workload(
            "upadhyay2022, final state", _built_in("upadhyay2022"), 365, "infection"
        ),
        "seasonal": Workload(
            "seasonally forced SEIRS, 20 years, final state",
            _seir("beta * (1 + season * cos(6.283185307179586 * t / 365))", season=0.1),
            7300,
            "infection",
            varied={"beta": (0.3, 0.8), "season": (0.02, 0.15), "omega": (1 / 365, 1 / 120)},
        ),
        "stiff-pal2022": Workload(
            "pal2022, beta2 and shedding over their full ranges",
            _built_in("pal2022"),
            288,
            "deaths",
            stiff=True,
            varied={"beta2": (0, 1), "alpha_u": (0, 10), "alpha_n": (0, 10)},
            peers=stiff_peers,
        ),
        "stiff-seir": Workload(
            "SEIR with onset at 1e4 a day",
            _seir("beta", sigma=1e4),
            365,
            "infection",
            stiff=True,
            varied={"beta": (0.25, 1.0), "gamma": (0.1, 0.2)},
            peers=stiff_peers,
        ),
    }
