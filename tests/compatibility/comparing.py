"""How close today's numbers must be to the release's."""

import json
import platform
import tomllib

import numpy as np
import pytest
import xarray as xr
from llvmlite.binding import get_host_cpu_features

from compatibility.surface import RELEASE, json_keys

# Kernels give the same bits on every processor that has fused multiply-add.
SAME_BITS = platform.machine() in ("arm64", "aarch64") or get_host_cpu_features().get("fma", False)
ROUNDING = 1e-9 if SAME_BITS else 1e-4
# Relative tolerances where a search stops near, not at, its answer.
SEARCHES = {"fit": 1e-2, "fit_mcmc": 5e-3, "control": 1e-3, "curve": 1e-6, "curve_power": 1e-6}
# Stores whose members or outputs pass through libm or LAPACK, which round differently by machine.
ROUNDED_STORES = ("distributions", "efast", "thresholds")
# Keys whose values rounding can change altogether, by way of a chain or of adaptive steps.
UNSTABLE = {
    "fit_mcmc": ("low", "high", "fitted_low", "fitted_high", "convergence"),
    "bifurcate": ("branches",),
    "control": ("residual",),
}


def saved_lists(name):
    return tomllib.loads((RELEASE / f"{name}.toml").read_text("utf-8"))


def assert_all_kept(then, now):
    assert [item for item in then if item not in now] == []


def assert_same_result(name, now):
    """`now` has every key and value of the release's JSON for this study. It may have more."""
    then = json.loads((RELEASE / "results" / f"{name}.json").read_text("utf-8"))
    assert_all_kept(json_keys(then), json_keys(now))
    tolerance = max(SEARCHES.get(name, 0), ROUNDING)

    def compare(old, new, path):
        if isinstance(old, dict):
            for key in old.keys() - {"notes", *UNSTABLE.get(name, ())}:
                compare(old[key], new[key], f"{path}/{key}")
        elif isinstance(old, list):
            assert len(new) == len(old), path
            for index, item in enumerate(old):
                compare(item, new[index], f"{path}/{index}")
        elif isinstance(old, float):
            assert new == pytest.approx(old, rel=tolerance, abs=tolerance / 100), path
        else:
            assert new == old, path

    compare(then, now, name)


def read_plainly(store):
    """A store as zarr and xarray read it, with no fastepi."""
    return xr.open_zarr(store, chunks=None).load()


def assert_same_members(then, now, exact=True):
    for name, old in then.variables.items():
        new = now[name]
        assert (new.dims, new.shape) == (old.dims, old.shape), name
        if old.dtype.kind != "f":
            assert new.values.tolist() == old.values.tolist(), name
        elif exact and SAME_BITS:
            np.testing.assert_array_equal(new.values, old.values, err_msg=name)
        else:
            np.testing.assert_allclose(new.values, old.values, rtol=ROUNDING, err_msg=name)
