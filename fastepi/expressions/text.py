"""Expressions back to text that the parser reads."""

from .graph import Expr, walk

# How each operator is written, and how strongly it binds.
_INFIX = {
    "or": (" or ", 1), "and": (" and ", 2), "lt": (" < ", 4), "le": (" <= ", 4),
    "eq": (" == ", 4), "ne": (" != ", 4), "add": (" + ", 5), "sub": (" - ", 5),
    "mul": (" * ", 6), "div": (" / ", 6), "pow": ("**", 8),
}  # fmt: skip
_NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _ATOM = 3, 4, 5, 6, 7, 9


def number_text(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def to_text(root: Expr) -> str:
    done: dict[Expr, tuple[str, int]] = {}

    def wrapped(arg: Expr, least: int) -> str:
        text, strength = done[arg]
        return text if strength >= least else f"({text})"

    for f in walk([root]):
        if f.op == "const":
            done[f] = number_text(f.value), _SIGN if f.value < 0 else _ATOM
        elif f.op == "sym":
            done[f] = f.value, _ATOM
        elif f.op in _INFIX:
            sign, strength = _INFIX[f.op]
            # A side that does not associate needs brackets at equal strength as well.
            left = strength + 1 if f.op == "pow" or strength == _COMPARISON else strength
            right = strength if f.op == "pow" else strength + 1
            done[f] = wrapped(f.args[0], left) + sign + wrapped(f.args[1], right), strength
        elif f.op in ("neg", "not"):
            sign, strength = ("-", _SIGN) if f.op == "neg" else ("not ", _NOT)
            done[f] = sign + wrapped(f.args[0], strength), strength
        elif f.op == "sum":
            done[f] = f"sum({', '.join([done[f.args[0]][0], *f.value])})", _ATOM
        elif f.op == "dot":
            pairs = zip(f.args, f.args[len(f.args) // 2 :], strict=False)
            terms = (f"{wrapped(w, _PRODUCT)} * {wrapped(v, _SIGN)}" for w, v in pairs)
            done[f] = " + ".join(terms), _SUM
        else:
            name, keywords = f.value if f.op == "call" else (f.op, ())
            labels = [""] * (len(f.args) - len(keywords)) + [f"{key}=" for key in keywords]
            inner = ", ".join(
                label + done[arg][0] for label, arg in zip(labels, f.args, strict=True)
            )
            done[f] = f"{name}({inner})", _ATOM
    return done[root][0]
