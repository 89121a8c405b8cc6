"""The tables that `fastepi bench` prints."""

import platform
import re
from pathlib import Path
from typing import Any

from .race import Race
from .workloads import Workload


def machine() -> str:
    from fastepi_kernels.staging.target import cpu, instruction_set, lane_count

    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    return f"{processor}, compiled for {cpu()[1]} with {instruction_set()}, {lane_count()} lanes"


def race_rows(workload: Workload, race: Race) -> list[dict[str, Any]]:
    """One row a solver. `ratio` is how many times faster fastepi is."""
    rows = []
    for name, trial in race.best.items():
        ratio = trial.microseconds / race.best["fastepi"].microseconds
        target, verdict = workload.targets.get(name), ""
        if trial.error > workload.error:
            verdict = "never accurate enough"
        elif target:
            verdict = f"{target:g}: {'met' if ratio >= target else 'missed'}"
        batch = f", batch {trial.batch}" if trial.batch > 1 else ""
        rows.append(
            {
                "solver": name,
                "settings": f"{trial.settings}, tolerance {trial.tolerance:.1e}{batch}",
                "error": float(f"{trial.error:.2g}"),
                "microseconds": float(f"{trial.microseconds:.3g}"),
                "ratio": float(f"{ratio:.3g}"),
                "target": verdict,
            }
        )
    return rows
