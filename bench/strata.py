"""Age-structured SEIR with a dense contact matrix: speed against peers, and compile time."""

import os
import tempfile
import time
from typing import Any

import numpy as np

from fastepi.benchmarks.peers.catalogue import installed
from fastepi.benchmarks.peers.contender import Contender
from fastepi.benchmarks.problem import PeerProblem
from fastepi.benchmarks.race import race
from fastepi.benchmarks.workloads import Workload
from fastepi.common.arrays import Array
from fastepi.common.schema import plain
from fastepi.compiler.solver import Solver
from fastepi.model.core import ModelCore
from fastepi.model.loading import load_model
from fastepi.outputs.in_memory import run_rows
from fastepi.outputs.ode import OdeEvaluator

WORKLOAD = Workload(
    "seir_age: 16 groups, 365 days, total infections",
    lambda: load_model("seir_age"),
    365,
    "sum(infection)",
    varied={"beta": (0.03, 0.08), "sigma": (0.15, 0.5), "gamma": (0.1, 0.25)},
)


class InArrays(PeerProblem):
    """For diffrax, the model as its users would write it: arrays and one matrix product."""

    def __init__(self, workload: Workload) -> None:
        super().__init__(workload)
        model = workload.model

        def array(name: str) -> Array:
            return np.array([model.parameters[e] for e in model.strata.elements(name)])

        groups = len(model.dimensions["age"])
        contact = array("contact").reshape(groups, groups)
        self.matrix = array("susceptibility")[:, None] * contact / array("population")

    def arguments(self, rows: Array) -> tuple[Array, Array]:
        return np.tile([*self.workload.model.states.values(), 0.0], (len(rows), 1)), rows


def peers() -> list[Contender]:
    found: list[Contender] = []
    if installed("diffrax"):
        import jax.numpy as jnp

        from fastepi.benchmarks.peers import under_vmap

        problem = InArrays(WORKLOAD)

        class DiffraxOnArrays(under_vmap.DiffraxContender):
            members, batches = 128, (128, 32)

            def rates(self, t: Any, y: Any, p: Any) -> Any:
                (S, E, I, _), (beta, sigma, gamma) = y[:-1].reshape(4, -1), p
                new, onset, recovery = beta * S * (problem.matrix @ I), sigma * E, gamma * I
                return jnp.concatenate(
                    [-new, new - onset, onset - recovery, recovery, new.sum(keepdims=True)]
                )

        found.append(DiffraxOnArrays(problem))
    if installed("heyoka"):
        from fastepi.benchmarks.peers import taylor

        class HeyokaOnFewer(taylor.HeyokaContender):
            members = 128

        found.append(HeyokaOnFewer(PeerProblem(WORKLOAD)))
    return found


def speed() -> None:
    print(f"{WORKLOAD.about}; error at most {WORKLOAD.error:g}, one core")
    best = race(WORKLOAD, [*peers()], lambda _: None).best
    for name, trial in best.items():
        line = f"  {name:8} {trial.microseconds:8.1f} us a member, error {trial.error:.1e}"
        if name != "fastepi":
            ratio = trial.microseconds / best["fastepi"].microseconds
            line += f", {ratio:.1f} times fastepi"
        print(f"{line}  [{trial.settings}, batch {trial.batch}]", flush=True)
    for name in sorted({"diffrax", "heyoka"} - best.keys()):
        print(f"  {name} is not installed")


def compile_seconds(groups: int) -> tuple[float, float]:
    """To read the model, and then to compile it."""
    document = load_model("seir_age").document
    contact = np.random.default_rng(groups).uniform(0.5, 1.5, (groups, groups)) * 10 / groups
    parameters = document["parameters"] | {
        "contact": {"over": ["age", "source"], "value": contact},
        "population": {"over": "age", "value": 1e6 / groups},
    }
    start = time.process_time()
    resized = {"dimensions": {"age": groups, "source": "age"}, "parameters": parameters}
    model = ModelCore(plain(document | resized))
    loaded = time.process_time()
    outputs = {"cases": f"total({WORKLOAD.counted})"}
    run_rows(OdeEvaluator(model, outputs, WORKLOAD.days, Solver(), ["beta"]), np.array([[0.04]]))
    return loaded - start, time.process_time() - loaded


def compiling() -> None:
    print("cold cache, CPU seconds")
    compile_seconds(2)  # imports
    for groups in (16, 32, 64):
        reading, compiled = compile_seconds(groups)
        print(f"  {groups} groups, {4 * groups} states: read {reading:.2f}, compile {compiled:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["FASTEPI_CACHE"] = cache
        compiling()
        speed()
