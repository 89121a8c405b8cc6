"""Exact derivatives of expressions. At a corner they are those of the side that is in force."""

from collections.abc import Iterable, Mapping, Sequence

from .graph import ONE, ZERO, Expr, build, dot, sym, walk, where


def directional(roots: Iterable[Expr], direction: Mapping[str, Expr]) -> list[Expr]:
    """The rate of change of `roots` when each named symbol changes at the given rate."""
    roots = list(roots)
    return _propagate(walk(roots), roots, direction)


def derivative(root: Expr, name: str) -> Expr:
    return directional([root], {name: ONE})[0]


def jacobian(roots: Sequence[Expr], names: Sequence[str]) -> list[list[Expr]]:
    """Row i, column j is d(roots[i]) / d(names[j])."""
    order = walk(roots)
    columns = [_propagate(order, roots, {name: ONE}) for name in names]
    return [[column[row] for column in columns] for row in range(len(roots))]


def _propagate(
    order: list[Expr], roots: Sequence[Expr], direction: Mapping[str, Expr]
) -> list[Expr]:
    moving = {sym(name): rate for name, rate in direction.items() if rate is not ZERO}
    for current in order:
        if not moving.keys().isdisjoint(current.args):
            rate = chain_rule(current, [moving.get(arg, ZERO) for arg in current.args])
            if rate is not ZERO:
                moving[current] = rate
    return [moving.get(root, ZERO) for root in roots]


def chain_rule(f: Expr, rates: list[Expr]) -> Expr:
    """The rate of change of one node, given that of each of its arguments."""
    x, y, dx, dy = f.args[0], f.args[-1], rates[0], rates[-1]
    match f.op:
        case "add" | "sub" | "neg":
            return build(f.op, *rates)
        case "mul":
            return dx * y + x * dy
        case "div":
            return (dx - f * dy) / y
        case "pow":
            by_exponent = where(build("eq", x, 0), 0, f * build("log", x)) * dy
            return y * x ** (y - 1) * dx + by_exponent
        case "exp":
            return f * dx
        case "log":
            return dx / x
        case "sqrt":
            return dx / (2 * f)
        case "sin":
            return build("cos", x) * dx
        case "cos":
            return -(build("sin", x) * dx)
        case "tanh":
            return (1 - f * f) * dx
        case "abs":
            return where(x < 0, -dx, dx)
        case "min":
            return where(x <= y, dx, dy)
        case "max":
            return where(x >= y, dx, dy)
        case "where":
            return where(x, rates[1], dy)
        case "dot":
            half = len(rates) // 2
            return dot(f.args[:half], rates[half:]) + dot(f.args[half:], rates[:half])
    return ZERO  # comparisons, logic and floor are flat between their jumps
