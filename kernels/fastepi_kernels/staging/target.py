"""The CPU that Numba compiles for, and the number of lanes that suits it."""

import os
from functools import cache

from llvmlite import binding
from numba.core import config

_L1_CACHE_BYTES = 32 * 1024
_AVX512_VECTOR_BYTES = 64


@cache
def cpu() -> tuple[str, str, str]:
    """Triple, CPU name and features, honouring NUMBA_CPU_NAME and NUMBA_CPU_FEATURES."""
    from numba.core.registry import cpu_target

    binding.initialize_native_target()
    triple, name, features = cpu_target.target_context.codegen().magic_tuple()
    return str(triple), str(name), str(features)


def instruction_set() -> str:
    triple, _, features = cpu()
    if not triple.startswith("x86"):
        return "NEON" if triple.startswith(("aarch64", "arm64")) else "generic"
    if not features:  # a CPU named by the user brings its own
        return "its own instructions"
    enabled = set(features.split(","))
    if "+avx512f" in enabled and config.ENABLE_AVX:  # type: ignore[attr-defined]
        return "AVX-512"
    return "AVX2" if "+avx2" in enabled else "SSE2"


def lane_count(live_values: int = 0) -> int:
    """Members side by side, in a kernel that works on this many values for each.

    FASTEPI_LANES overrides it. Results do not depend on it.
    """
    chosen = os.environ.get("FASTEPI_LANES", "")
    if chosen in ("2", "4", "8", "16", "32"):
        return int(chosen)
    fits = live_values * _AVX512_VECTOR_BYTES <= _L1_CACHE_BYTES
    return 8 if instruction_set() == "AVX-512" and fits else 4
