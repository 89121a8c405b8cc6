"""Expanding an expression in arrays to one scalar expression for each element."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...expressions.graph import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    build,
    const,
    dot,
    node,
    replace,
    sym,
    total,
    walk,
)
from ...expressions.symbols import Generated, key_of, kind_of
from ...expressions.text import to_text
from .dimensions import Dims, Strata, split_name
from .subscripts import select


@dataclass(frozen=True)
class ExprArray:
    """Expressions on a grid, with an axis for every dimension and a last one of length 1."""

    strata: Strata
    dims: Dims  # those that it ranges over; its other axes have length 1
    cells: NDArray[Any]
    changing: bool = False  # depends on states
    ragged: bool = False  # some cell may reach past the end of a dimension

    @classmethod
    def of(
        cls,
        strata: Strata,
        dims: Dims,
        cells: Sequence[Expr],
        changing: bool = False,
        ragged: bool = False,
    ) -> "ExprArray":
        grid = np.fromiter(cells, object, len(cells)).reshape(strata.shape(dims))
        grid = grid.transpose([dims.index(dim) for dim in strata.ordered(dims)])
        return cls(strata, dims, grid.reshape(_full_shape(strata, dims)), changing, ragged)

    def spread(self, dims: Dims) -> list[Expr]:
        """One expression for each element of `dims`, with the last changing fastest."""
        extra = [dim for dim in self.dims if dim not in dims]
        if extra:
            label = self.strata.dimensions[extra[0]].labels[0]
            wanted = f"a value over {' and '.join(dims)}" if dims else "a single value"
            raise InputError(
                f"expected {wanted}, but this ranges over {' and '.join(self.dims)}; add up with "
                f"sum(..., {', '.join(extra)}), or pick a label as in x[{label}]"
            )
        ordered = self.strata.ordered(dims)
        grid = np.broadcast_to(self.cells, _full_shape(self.strata, dims))
        grid = grid.reshape(self.strata.shape(ordered)).transpose([ordered.index(d) for d in dims])
        return list(grid.flat)

    def over(self, dims: Dims) -> list[Expr]:
        """As `spread`, for an array whose every cell must exist."""
        cells = self.spread(dims)
        if self.ragged:
            require_inside(cells)
        return cells


def require_inside(cells: Iterable[Expr]) -> None:
    for f in walk(cells):
        if is_outside(f):
            raise InputError(
                f"{key_of(f.value)} reaches past the end of its dimension; "
                "leave that element out, as in where(age > 1, x[age - 1], 0)"
            )


def is_outside(cell: Expr) -> bool:
    return cell.op == "sym" and kind_of(cell.value) is Generated.OUTSIDE


def scalar(expr: Expr, strata: Strata) -> Expr:
    """`expr` in scalar names. It must not range over any dimension."""
    return expand(expr, strata).over(())[0] if _uses_strata(walk([expr]), strata) else expr


def expand(expr: Expr, strata: Strata) -> ExprArray:
    """Names that are not arrays pass through unchecked."""
    order = walk([expr])
    if not _uses_strata(order, strata):
        return ExprArray.of(strata, (), [expr])
    expr = _labels_as_numbers(expr, order, strata)
    arrays: dict[Expr, ExprArray] = {}

    def array_of(root: Expr) -> ExprArray:
        # The terms of a sum are taken apart there, so they are never built whole.
        for f in walk([root], stop=lambda f: f.op == "sum" or f in arrays):
            if f in arrays:
                continue
            if f.op == "sum":
                arrays[f] = _sum(f, array_of, strata)
            elif f.op == "sym":
                arrays[f] = _named(f.value, strata)
            elif f.args:
                arrays[f] = _apply(partial(_rebuilt, f), [arrays[arg] for arg in f.args])
            else:
                arrays[f] = ExprArray.of(strata, (), [f])
        return arrays[root]

    return array_of(expr)


def without_labels(expr: Expr, strata: Strata) -> Expr:
    """`expr` with the label in a comparison such as `age == old` exchanged for its number."""
    return _labels_as_numbers(expr, walk([expr]), strata) if strata.dimensions else expr


def _labels_as_numbers(expr: Expr, order: list[Expr], strata: Strata) -> Expr:
    new = {}
    for f in order:
        if f.op in COMPARISONS and all(arg.op == "sym" for arg in f.args):
            for side, (index, label) in enumerate((f.args, f.args[::-1])):
                dimension = strata.dimensions.get(index.value)
                if dimension and label.value in dimension.positions:
                    number = const(dimension.numbers[dimension.positions[label.value]])
                    new[f] = node(f.op, (number, index) if side else (index, number))
    return replace([expr], new, simplify=False)[0] if new else expr


def _uses_strata(order: list[Expr], strata: Strata) -> bool:
    return any(
        f.op == "sum"
        or (
            f.op == "sym"
            and (f.value in strata.arrays or f.value in strata.dimensions or f.value[-1] == "]")
        )
        for f in order
    )


def _full_shape(strata: Strata, dims: Dims) -> tuple[int, ...]:
    strata.shape(dims)
    return (*(len(d) if name in dims else 1 for name, d in strata.dimensions.items()), 1)


def _named(name: str, strata: Strata) -> ExprArray:
    if name in strata.dimensions:
        return ExprArray.of(strata, (name,), [const(x) for x in strata.dimensions[name].numbers])
    dims, elements = select(name, strata)
    outside = Generated.OUTSIDE.named(name)
    cells = [ZERO if e in strata.absent else sym(e or outside) for e in elements]
    changing = split_name(name)[0] in strata.changing
    return ExprArray.of(strata, dims, cells, changing=changing, ragged=None in elements)


def _rebuilt(f: Expr, *args: Expr) -> Expr:
    if f.op == "where" and args[0].op == "const":
        return args[1] if args[0].value else args[2]
    if f.op != "call" and all(arg.op == "const" for arg in args):
        return build(f.op, *args)
    return node(f.op, args, f.value)


def _apply(function: Callable[..., Expr], parts: Sequence[ExprArray]) -> ExprArray:
    strata = parts[0].strata
    dims = strata.ordered(dim for part in parts for dim in part.dims)
    cells = list(map(function, *(part.spread(dims) for part in parts)))
    changing, ragged = any(p.changing for p in parts), any(p.ragged for p in parts)
    return ExprArray.of(strata, dims, cells, changing=changing, ragged=ragged)


Factor = tuple[str, ExprArray]  # "mul" or "div", and by what


def _sum(f: Expr, array_of: Callable[[Expr], ExprArray], strata: Strata) -> ExprArray:
    terms = [
        (sign, [(op, array_of(factor)) for op, factor in _operands(term, "mul", "div")])
        for sign, term in _operands(f.args[0], "add", "sub")
    ]
    present = strata.ordered(d for _, factors in terms for _, part in factors for d in part.dims)
    summed = strata.checked(f.value) or present
    missing = [dim for dim in summed if dim not in present]
    if missing and f.args[0].op != "const":
        ranges = f"ranges over {' and '.join(present)}" if present else "is a single value"
        whole, terms_text = to_text(f), to_text(f.args[0])
        raise InputError(f"{whole} adds up over {missing[0]}, but {terms_text} {ranges}")
    result = ExprArray.of(strata, (), [ZERO])
    for sign, factors in terms:
        result = _apply(partial(build, sign), [result, _contract(factors, summed, strata)])
    return result


def _operands(expr: Expr, op: str, inverse: str) -> list[tuple[str, Expr]]:
    """A chain such as a * b / (c * d), flattened. What is divided or subtracted stays whole."""
    found, pending = [], [expr]
    while pending:
        f = pending.pop()
        if f.op == op:
            pending += f.args
        elif f.op == inverse:
            found.append((inverse, f.args[1]))
            pending.append(f.args[0])
        else:
            found.append((op, f))
    return found[::-1]


def _product(factors: Iterable[Factor], strata: Strata) -> ExprArray:
    result = ExprArray.of(strata, (), [ONE])
    for op, factor in sorted(factors, key=lambda pair: pair[0] == "div"):
        result = _apply(partial(build, op), [result, factor])
    return result


def _contract(factors: list[Factor], summed: Dims, strata: Strata) -> ExprArray:
    """The sum of a product. Where that is a matrix times a vector, each row is a `dot`."""
    outside: list[Factor] = []
    weights: list[Factor] = []
    values: list[Factor] = []
    inner = [part for _, part in factors if not set(summed).isdisjoint(part.dims)]
    shared = {*summed, *(dim for part in inner if part.changing for dim in part.dims)}
    for op, part in factors:
        if set(summed).isdisjoint(part.dims):
            outside.append((op, part))
        else:
            (values if shared.issuperset(part.dims) else weights).append((op, part))
    rows = strata.ordered(dim for part in inner for dim in part.dims if dim not in summed)
    width = int(np.prod(strata.shape(summed)))
    w, v = (_product(side, strata).spread(rows + summed) for side in (weights, values))
    spans = [slice(start, start + width) for start in range(0, len(v), width)]
    changing, ragged = any(p.changing for p in inner), any(p.ragged for p in inner)
    if not weights:
        cells = [total(v[span]) for span in spans]
    elif changing:
        cells = [dot(w[span], v[span]) for span in spans]
    else:
        cells = [total(a * b for a, b in zip(w[span], v[span], strict=True)) for span in spans]
    contracted = ExprArray.of(strata, rows, cells, changing=changing, ragged=ragged)
    return _product([*outside, ("mul", contracted)], strata)
