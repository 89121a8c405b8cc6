"""Parameters that the events of an SBML file change.

Such a parameter keeps its first value, and a [let] name holds the current one. That name stands for
a second, which marks it as ours: a modeller's own `beta_now` gets no special treatment.
"""

from .structure import Structure

NOW, MARK = "_now", "_set_by_events"


def stepped(structure: Structure) -> dict[str, str]:
    """The name of each such parameter's current value."""
    found = {
        str(expr.value).removesuffix(MARK): now
        for now, expr in structure.lets.items()
        if expr.op == "sym" and expr.value.endswith(MARK)
    }
    return {name: now for name, now in found.items() if name in structure.parameters}
