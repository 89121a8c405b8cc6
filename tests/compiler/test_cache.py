import os
import re
import subprocess
import sys

import numba
import pytest

from fastepi.api.front import inner
from fastepi.compiler.cache import source_digest
from fastepi.compiler.solver import Solver
from fastepi.outputs.ode import OdeEvaluator
from fastepi_kernels.ode.integrator import emit_integrator
from fastepi_kernels.staging.entry import SIGNATURE, kernel_body
from fastepi_kernels.staging.target import instruction_set, lane_count
from support.engine import run, sir

SCRIPT = """
import sys
import numpy as np
from fastepi.api.front import inner
from fastepi.outputs.in_memory import run_rows
from fastepi import Model
from fastepi.outputs.ode import OdeEvaluator
from fastepi.compiler.solver import Solver
model = Model(states={"y": 1}, equations={"y": sys.argv[1]})
evaluator = OdeEvaluator(inner(model), {"y": "final(y)"}, 1, Solver())
print(run_rows(evaluator, np.empty((1, 0))).values["y"][0])
print(evaluator.integrator.prepare().kernel.compiled.cache_hits)
"""


def start(cache, rate="-y", **environment):
    env = os.environ | {"FASTEPI_CACHE": str(cache)} | environment
    env.pop("NUMBA_CACHE_DIR", None)
    return subprocess.Popen([sys.executable, "-c", SCRIPT, rate], env=env, stdout=subprocess.PIPE)


def answer(process):
    value, hits = process.communicate()[0].split()
    return round(float(value), 5), int(hits)


def test_processes_fill_a_cold_cache_together_and_it_is_never_stale(tmp_path):
    assert {answer(process)[0] for process in [start(tmp_path) for _ in range(3)]} == {0.36788}
    warm, edited = start(tmp_path), start(tmp_path, "-2 * y")
    assert (answer(warm), answer(edited)) == ((0.36788, 1), (0.13534, 0))
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert answer(start(tmp_path)) == (0.36788, 0)


def test_an_unwritable_cache_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert answer(start(tmp_path / "file" / "cache")) == (0.36788, 0)


@pytest.mark.skipif(
    instruction_set() not in ("AVX2", "AVX-512"), reason="needs an x86 CPU with AVX2"
)
def test_the_avx2_path_gives_the_same_bits(tmp_path):
    older = start(
        tmp_path, "-y**1.5 * exp(sin(t))", NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES=""
    )
    native = start(tmp_path, "-y**1.5 * exp(sin(t))")
    assert older.communicate()[0] == native.communicate()[0] != b""


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_after_a_fork():
    before = run(sir(), 50, {"R": "final(R)"})["R"]
    if (child := os.fork()) == 0:
        same = False
        try:
            same = run(sir(), 50, {"R": "final(R)"})["R"] == before
            same &= run(sir(), 50, {"R": "final(R + 0.125)"})["R"] == before + 0.125
        finally:
            os._exit(int(not same))
    assert os.waitpid(child, 0)[1] == 0


def test_the_step_is_vector_code_with_no_library_call():
    model = sir("beta * exp(-t / 50) * (1 + sin(t)) * log(2 + I)**gamma")
    system = OdeEvaluator(inner(model), {"R": "final(R)"}, 10, Solver()).integrator.prepare().system
    body = kernel_body(lambda e, frame: emit_integrator(e, frame, system, "tsit5"), lane_count())
    assembly = numba.cfunc(SIGNATURE)(lambda frame: body(frame))._library.get_asm_str()
    packed = {"AVX-512": r"vfmadd\w+pd.*zmm", "AVX2": r"vfmadd\w+pd.*ymm", "NEON": r"fmla.*\.2d"}
    assert len(re.findall(packed.get(instruction_set(), "mulpd"), assembly)) > 200
    assert not re.search(r"fmadd\w*sd\b|\$_?(exp|log|sin|cos|pow)\b", assembly)


def test_an_edit_in_a_subfolder_changes_the_name_of_every_kernel(tmp_path):
    stepper = tmp_path / "ode" / "explicit.py"
    stepper.parent.mkdir()
    stepper.write_text("order = 5\n")
    before = source_digest(tmp_path)
    stepper.write_text("order = 8\n")
    assert source_digest(tmp_path) != before
