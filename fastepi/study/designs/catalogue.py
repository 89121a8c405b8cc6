"""Every design, by its name in a study file."""

from ... import limits
from ...common.schema import Document
from ...errors import InputError, unknown
from .base import Design, DesignContext
from .grid import GridDesign
from .lhs import LatinHypercube
from .screening import EfastDesign, MorrisDesign
from .single import SingleDesign
from .sobol import SobolDesign
from .table import TableDesign

DESIGNS: dict[str, type[Design]] = {
    design.kind: design
    for design in (SobolDesign, LatinHypercube, GridDesign, MorrisDesign, EfastDesign, TableDesign)
}
SINGLE: Document = {"kind": SingleDesign.kind}  # as a store records a study with no [design]


def read_design(table: Document, context: DesignContext) -> Design:
    if "kind" not in table:
        raise InputError(f"this key is required: one of {', '.join(DESIGNS)}", "[design] kind")
    kind = str(table["kind"])
    if kind not in DESIGNS:
        raise InputError(unknown("design", kind, DESIGNS), "[design] kind")
    if not DESIGNS[kind].listed and not context.vary:
        raise InputError(f"a {kind} design needs at least one entry here", "[vary]")
    design = DESIGNS[kind].read(table, context)
    if design.members > limits.MEMBERS:
        cause = f"{design.members:,} members are over the limit of {limits.MEMBERS:,}"
        raise InputError(cause, "[design] n")
    return design


def design_type(table: object) -> type[Design]:
    """The design that a table names, before it is checked. The base class if it names none."""
    kind = table.get("kind") if isinstance(table, dict) else None
    return DESIGNS.get(str(kind), Design)


def require_suited(design: Design, method: str) -> None:
    if not design.names:
        raise InputError(f"{method} needs a study with [vary] and [design]; this one has neither")
    if method not in design.methods:
        # A Latin hypercube is the plainest choice, wherever it will do.
        choices: list[type[Design]] = [LatinHypercube, *DESIGNS.values()]
        advised = next(d for d in choices if method in d.methods)
        raise InputError(
            f'{method} needs [design] kind = "{advised.kind}", but this is {design.described}, '
            f"which suits {', '.join(design.methods)}"
        )
