import itertools
import math

import pytest

import fastepi

SIR = {
    "parameters": {"beta": 0.5, "gamma": 0.2, "N": 1e6},
    "states": {"S": "N - 10", "I": 10, "R": 0},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    },
}


@pytest.fixture
def formulas(tmp_path):
    """Run outputs that are plain formulas in the varied names, and return the store."""
    numbers = itertools.count()

    def run(outputs, vary, design, store=None, **keys):
        if isinstance(vary, str):
            vary = {name: [0, 1] for name in vary}
        model = fastepi.Model(parameters=dict.fromkeys(vary, 0.5))
        outputs = {"y": outputs} if isinstance(outputs, str) else outputs
        study = fastepi.Study(model, vary=vary, design=design, outputs=outputs, **keys)
        return fastepi.run(study, store or tmp_path / f"{next(numbers)}.zarr")

    return run


@pytest.fixture
def ishigami(formulas):
    def run(design, **keys):
        vary = {name: [-math.pi, math.pi] for name in "abc"}
        return formulas("sin(a) + 7 * sin(b)**2 + 0.1 * c**4 * sin(a)", vary, design, **keys)

    return run


@pytest.fixture(scope="session")
def epidemic(tmp_path_factory):
    """A closed SIR model's store for a design, run once."""
    stores = {}

    def run(kind, n):
        if (kind, n) not in stores:
            study = fastepi.Study(
                fastepi.Model(**SIR),
                days=40,
                vary={"beta": [0.4, 0.9], "gamma": [0.1, 0.3]},
                design={"kind": kind, "n": n},
                outputs={
                    "peak": "peak(I)",
                    "shifted": "peak + 1e9",
                    "population": "final(S + I + R)",
                    "drift": "population - N",
                    "curve": "series(I)",
                },
            )
            stores[kind, n] = fastepi.run(study, tmp_path_factory.mktemp(kind) / "sir.zarr")
        return stores[kind, n]

    return run
