"""What the command costs beyond its kernel: the main study, a new model's first result, --help."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from fastepi.jobs.loading import load_study

STUDY = Path(__file__).parent.parent / "studies" / "sardar2022" / "waves.toml"
ROUNDS = 3


def command(folder: Path, *arguments: object) -> tuple[float, float]:
    """Seconds taken, and peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "fastepi", *map(str, arguments)],
        cwd=folder,
        # An installed package has its bytecode.
        env=os.environ | {"FASTEPI_CACHE": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": ""},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def kernel_seconds() -> float:
    """The main study's members on two threads, with their rows ready and nothing stored."""
    study = load_study(STUDY)
    rows = study.design.rows(0, study.design.members)
    members, size = np.arange(len(rows)), 4096
    pieces = [slice(start, start + size) for start in range(0, len(rows), size)]
    study.evaluator(rows[:8], members[:8])
    start = time.perf_counter()
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda piece: study.evaluator(rows[piece], members[piece]), pieces))
    return time.perf_counter() - start


def ten_states(variant: int) -> str:
    """Each variant has another constant in a rate, so it is a new model to the cache."""
    stages = ["S", *(f"I{i}" for i in range(8)), "R"]
    rates = [f"0.5 * S * ({' + '.join(stages[1:-1])}) / 1e6"]
    rates += [f"{1 + variant / 100} * {stage}" for stage in stages[1:-1]]
    lines = ["[states]", "S = 1e6", "I0 = 10", *(f"{stage} = 0" for stage in stages[2:]), "[flows]"]
    for i, rate in enumerate(rates):
        lines.append(f'f{i} = {{ from = "{stages[i]}", to = "{stages[i + 1]}", rate = "{rate}" }}')
    return "\n".join(lines)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cold = command(folder, "run", STUDY, "--workers", 2)[0]
        runs, kernels, extra = [], [], []
        for i in range(ROUNDS):
            runs.append(command(folder, "run", STUDY, "--workers", 2, "-o", f"{i}.zarr"))
            kernels.append(kernel_seconds())
            (folder / "new.toml").write_text(ten_states(i))
            first, again = (
                command(folder, "simulate", "new.toml", "--days", 365) for _ in range(2)
            )
            extra.append((first[0], again[0]))
        helping = min(command(folder, "--help")[0] for _ in range(5))
    warm, kernel = min(seconds for seconds, _ in runs), min(kernels)
    first_result, warm_result = map(min, zip(*extra, strict=True))
    print(f"main study, kernel alone on two cores: {kernel:.2f} s")
    print(f"main study, warm, with report: {warm:.2f} s")
    print(f"main study, empty cache: {cold:.2f} s")
    print(f"main study, peak memory: {max(memory for _, memory in runs):.0f} MB")
    print(f"new 10-state model: {first_result:.2f} s, warm {warm_result:.2f} s")
    print(f"fastepi --help: {helping:.2f} s")


if __name__ == "__main__":
    main()
