"""The tables that `fastepi bench` prints."""

import platform
import re
from dataclasses import dataclass
from pathlib import Path

from .race import Race
from .workloads import Workload


def machine() -> str:
    from fastepi_kernels.staging.target import cpu, instruction_set, lane_count

    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    return f"{processor}, compiled for {cpu()[1]} with {instruction_set()}, {lane_count()} lanes"


@dataclass(frozen=True)
class SolverRow:
    solver: str
    settings: str
    error: float
    microseconds: float
    ratio: float  # how many times faster fastepi is
    note: str


def race_rows(workload: Workload, race: Race) -> list[SolverRow]:
    rows = []
    for name, trial in race.best.items():
        ratio = trial.microseconds / race.best["fastepi"].microseconds
        batch = f", batch {trial.batch}" if trial.batch > 1 else ""
        rows.append(
            SolverRow(
                name,
                f"{trial.settings}, tolerance {trial.tolerance:.1e}{batch}",
                float(f"{trial.error:.2g}"),
                float(f"{trial.microseconds:.3g}"),
                float(f"{ratio:.3g}"),
                "never accurate enough" if trial.error > workload.error else "",
            )
        )
    return rows
