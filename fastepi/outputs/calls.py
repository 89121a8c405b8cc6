"""Matching the arguments of a function in an output to their names."""

from ..errors import InputError, unknown
from ..expressions.graph import Expr


def bind(call: Expr, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Expr]:
    """The arguments of a `call` node, by name."""
    function, keywords = call.value
    names = (*required, *optional)
    usage = f"{function}({', '.join(names)})"
    positional = call.args[: len(call.args) - len(keywords)]
    if len(positional) > len(names):
        raise InputError(f"too many arguments for {usage}")
    bound = dict(zip(names, positional, strict=False))
    for keyword, value in zip(keywords, call.args[len(positional) :], strict=True):
        if keyword not in names:
            raise InputError(f"{usage}: {unknown('argument', keyword, names)}")
        if keyword in bound:
            raise InputError(f"{usage} is given {keyword!r} twice")
        bound[keyword] = value
    for name in required:
        if name not in bound:
            raise InputError(f"{usage} needs {name!r}")
    return bound
