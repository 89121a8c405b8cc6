"""The `[design]` table: which members a study has."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from ... import limits
from ...errors import InputError, unknown
from .base import Design, DesignContext

# Each kind's module has `read_design(table, context)`.
_MODULES = {
    "sobol": "sobol",
    "lhs": "lhs",
    "grid": "grid",
    "morris": "screening",
    "efast": "screening",
    "table": "table",
}
__all__ = ["Design", "DesignContext", "read_design"]


def read_design(table: Mapping[str, Any], context: DesignContext) -> Design:
    if "kind" not in table:
        raise InputError(f"this key is required: one of {', '.join(_MODULES)}", "[design] kind")
    kind = str(table["kind"])
    if kind not in _MODULES:
        raise InputError(unknown("design", kind, _MODULES), "[design] kind")
    if kind != "table" and not context.vary:
        raise InputError(f"a {kind} design needs at least one entry here", "[vary]")
    design: Design = import_module(f"{__name__}.{_MODULES[kind]}").read_design(table, context)
    if design.members > limits.MEMBERS:
        cause = f"{design.members:,} members are over the limit of {limits.MEMBERS:,}"
        raise InputError(cause, "[design] n")
    return design
