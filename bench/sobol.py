"""Sobol analysis against SALib's, and its memory on large stores."""

import math
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from SALib.analyze import sobol as salib

import fastepi

NAMES = [f"x{j}" for j in range(7)]
G = " * ".join(f"(abs(4 * {name} - 2) + {j}) / {1 + j}" for j, name in enumerate(NAMES))


def g_function(n: int, path: Path) -> str:
    study = fastepi.Study(
        fastepi.Model(parameters=dict.fromkeys(NAMES, 0.5)),
        vary={name: [0, 1] for name in NAMES},
        design={"kind": "sobol", "n": n},
        outputs={"y": G},
    )
    return fastepi.run(study, path).path


def decay(n: int, path: Path) -> str:
    model = fastepi.Model(
        parameters={"a": 1, "k": 0.01}, states={"y": "a"}, equations={"y": "-k * y"}
    )
    study = fastepi.Study(
        model,
        days=399,
        vary={"a": [1, 2], "k": [0.001, 0.02]},
        design={"kind": "sobol", "n": n},
        outputs={"curve": "series(y)"},
    )
    return fastepi.run(study, path).path


def speed(path: str) -> None:
    """Ours opens, verifies and reads the store; SALib is handed its array."""
    ours = math.inf
    for _ in range(3):
        start = time.process_time()
        found = fastepi.sobol(path).table
        ours = min(ours, time.process_time() - start)
    problem, _, y = fastepi.to_salib(path, "y")
    start = time.process_time()
    expected = salib.analyze(problem, y, calc_second_order=False, num_resamples=100, seed=1)
    theirs = time.process_time() - start
    gap = np.abs(found.value - np.concatenate([expected["S1"], expected["ST"]])).max()
    print(f"n = 65,536, 7 parameters, CPU time: fastepi {ours:.3f} s, SALib {theirs:.2f} s")
    print(f"  ratio {theirs / ours:.0f}")
    print(f"  largest difference {gap:.1e}")


def memory(title: str, path: str, output: str) -> None:
    size = fastepi.open_store(path).dataset[output].nbytes
    tracemalloc.start()
    fastepi.sobol(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{title}: peak {peak / 1e6:.0f} MB for {size / 1e6:.0f} MB of output")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        speed(g_function(2**16, folder / "speed.zarr"))
        for power in (18, 20):
            memory(f"n = 2^{power}", g_function(2**power, folder / f"g{power}.zarr"), "y")
        for power in (14, 16):
            memory(f"n = 2^{power}, 400 days", decay(2**power, folder / f"d{power}.zarr"), "curve")
