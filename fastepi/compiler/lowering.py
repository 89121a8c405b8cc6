"""From expressions to tapes."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from fastepi_kernels.abi import Tape

from ..expressions.graph import Expr, walk
from .matrices import Matrices
from .rearrange import simple_power

# Gives the group and index to read a node from, or None if it is to be computed.
Locate = Callable[[Expr], tuple[str, int] | None]


def lower(
    roots: Sequence[Expr], locate: Locate, matrices: Matrices | None = None, fuse: bool = False
) -> Tape:
    """Without `fuse`, a subexpression rounds the same way in every tape that holds it."""
    order = walk(roots, stop=lambda f: locate(f) is not None)
    located = zip(order, map(locate, order), strict=True)
    loads = {f: place for f, place in located if place is not None}
    uses = Counter([*roots, *(arg for f in order if f not in loads for arg in f.args)])
    steps: dict[tuple[Any, ...], int] = {}
    places: dict[Expr, int] = {}

    def step(*parts: Any) -> int:
        return steps.setdefault(parts, len(steps))

    def fusable(f: Expr) -> bool:
        return fuse and f.op == "mul" and f not in loads and uses[f] == 1

    def place_of(f: Expr) -> int:
        # A product is left out until something turns out to need it unfused.
        if f not in places:
            places[f] = step("mul", *map(place_of, f.args))
        return places[f]

    def emit(f: Expr) -> int:
        if f in loads:
            return step("load", *loads[f])
        if f.op == "const":
            return step("const", f.value.hex())
        if f.op in ("add", "sub") and any(map(fusable, f.args)):
            product_is_second = fusable(f.args[1])
            product, other = reversed(f.args) if product_is_second else f.args
            (a, b), c = map(place_of, product.args), place_of(other)
            if f.op == "sub" and product_is_second:
                a = step("neg", a)
            elif f.op == "sub":
                c = step("neg", c)
            return step("fma", a, b, c)
        args = [place_of(arg) for arg in f.args]
        if f.op == "row":
            assert matrices is not None
            return step("row", step("matvec", *matrices.shape(f.value[0]), *args), f.value[1])
        if f.op == "dot":
            pairs = list(zip(args, args[len(args) // 2 :], strict=False))
            result = step("mul", *pairs[0])
            for pair in pairs[1:]:
                result = step("fma", *pair, result)
            return result
        simpler = simple_power(*f.args) if f.op == "pow" else f
        if simpler is not f:
            for part in walk([simpler], stop=places.__contains__):
                if part not in places:
                    places[part] = emit(part)
            return places[simpler]
        return step(f.op, *args)

    for f in order:
        if fusable(f):
            for arg in f.args:
                place_of(arg)
        else:
            places[f] = emit(f)
    outputs = tuple(map(place_of, roots))
    return Tape(tuple(steps), outputs)
