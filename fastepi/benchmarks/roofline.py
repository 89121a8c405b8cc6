"""The floating-point work of a step, against what this core can do."""

import re
import time
from dataclasses import dataclass

import numpy as np

from fastepi_kernels.abi import Frame, OdeSystem

from ..compiler.cache import load_kernel
from ..compiler.solver import Solver
from ..outputs.ode import OdeEvaluator
from .race import one_core
from .workloads import Workload

_ROUNDS = 15
_FLOPS = {r"= f(?:add|sub|mul|div) <": 1, r"call <\d+ x double> @llvm\.fmuladd": 2}


@dataclass(frozen=True)
class Roofline:
    method: str
    flops_a_step: int  # for one member
    steps: float  # attempted, for the average member
    reached: float  # GFLOP/s
    peak: float


def roofline(workload: Workload, method: str) -> Roofline:
    from fastepi_kernels.flops import CHAINS, emit_peak
    from fastepi_kernels.staging.target import lane_count

    outputs, solver = (
        {"counted": f"total({workload.counted})"},
        Solver.model_validate({"method": method}),
    )
    integrator = OdeEvaluator(
        workload.model, outputs, workload.days, solver, list(workload.ranges)
    ).integrator
    assert integrator is not None
    flops = _count_flops(integrator.prepare().system, method)
    rows, peak_kernel, repeats = workload.sample(2048), load_kernel(emit_peak), 2_000_000
    steps = float(integrator.run(rows).steps.sum())
    step_seconds, peak_seconds = [], []
    with one_core():
        for _ in range(_ROUNDS):
            start = time.process_time()
            integrator.run(rows)
            middle = time.process_time()
            peak_kernel({Frame.MEMBERS: repeats, Frame.RESULTS: np.full(lane_count(), 0.5)})
            step_seconds.append(middle - start)
            peak_seconds.append(time.process_time() - middle)
    peak = 2 * CHAINS * lane_count() * repeats / min(peak_seconds) / 1e9
    return Roofline(method, flops, steps / len(rows), flops * steps / min(step_seconds) / 1e9, peak)


def _count_flops(system: OdeSystem, method: str) -> int:
    """In the optimised code's longest block, which is the step. A multiply-add counts as two."""
    import numba

    from fastepi_kernels.ode.integrator import emit_integrator
    from fastepi_kernels.staging.entry import SIGNATURE, kernel_body
    from fastepi_kernels.staging.target import lane_count

    body = kernel_body(lambda e, frame: emit_integrator(e, frame, system, method), lane_count())
    code = numba.cfunc(SIGNATURE)(lambda frame: body(frame)).inspect_llvm()
    step = max(code.split("\n\n"), key=len)
    return sum(len(re.findall(pattern, step)) * flops for pattern, flops in _FLOPS.items())
