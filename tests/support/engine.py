"""Small models and a short way to run them, for the tests of the compiler and the kernels."""

import numpy as np

from fastepi import Model
from fastepi.api.front import inner
from fastepi.compiler.solver import Solver
from fastepi.outputs.in_memory import run_rows
from fastepi.outputs.ode import OdeEvaluator

METHODS = ["tsit5", "dop853", "rosenbrock"]


def run(model, days, outputs, vary=None, **solver):
    """The outputs by name, with `status`; one value each unless `vary` gives columns."""
    evaluator = OdeEvaluator(inner(model), outputs, days, Solver(**solver), list(vary or {}))
    batch = run_rows(
        evaluator, np.array(list(vary.values()), float).T if vary else np.empty((1, 0))
    )
    results = batch.values | {"status": batch.status}
    return results if vary else {name: values[0] for name, values in results.items()}


def ode(equations, states, **parameters):
    signed = {name: {"value": value, "signed": True} for name, value in states.items()}
    return Model(parameters=parameters, states=signed, equations=equations)


def sir(contact="beta", **parameters):
    return Model(
        parameters={"beta": 2, "gamma": 0.5, "omega": 0, "N": 1e6, "seed": 1e-6, **parameters},
        states={"S": "N * (1 - seed)", "I": "N * seed", "R": 0},
        flows={
            "infection": {"from": "S", "to": "I", "rate": f"{contact} * S * I / N"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
            "waning": {"from": "R", "to": "S", "rate": "omega * R"},
        },
    )


def sample(model, members, seed=0):
    rng = np.random.default_rng(seed)
    return {name: rng.uniform(low, high, members) for name, (low, high) in model.ranges.items()}
