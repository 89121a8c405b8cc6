"""fastepi, through the same evaluator that a study uses."""

from typing import Any

from ...compiler.solver import Solver
from ...outputs.in_memory import run_rows
from ...outputs.ode import OdeEvaluator
from ..problem import PeerProblem
from .contender import ABSOLUTE, Contender, Run


class FastepiContender(Contender):
    name = "fastepi"

    def __init__(self, problem: PeerProblem) -> None:
        super().__init__(problem)
        methods = ("auto",) if problem.workload.stiff else ("tsit5", "dop853")
        if problem.workload.keep == "waves":
            self.loosest = 1e-4  # a wave count tightens anything looser to this
        self.variants = [(method, absolute) for method in methods for absolute in ABSOLUTE]

    def prepare(self, variant: tuple[Any, ...], tolerance: float, batch: int) -> Run:
        workload, (method, absolute) = self.problem.workload, variant
        outputs = {"counted": f"total({workload.counted})"}
        if workload.keep == "waves":
            outputs["waves"] = f"waves(daily({workload.counted}), skip=20)"
        else:
            kept = "series" if workload.keep == "grid" else "final"
            outputs |= {
                f"kept{i}": f"{kept}({state})" for i, state in enumerate(workload.model.states)
            }
        solver = Solver(method=method, rtol=tolerance, atol=tolerance if absolute == 1 else 0.0)
        evaluator = OdeEvaluator(
            workload.model, outputs, workload.days, solver, list(workload.ranges)
        )
        return lambda rows: run_rows(evaluator, rows).values["counted"]
