"""Random epidemic models, and ways to write each differently without changing it."""

from dataclasses import dataclass, field, replace

import numpy as np

from fastepi import Model
from fastepi.expressions import graph
from fastepi.expressions.parser import parse
from fastepi.expressions.text import to_text


@dataclass(frozen=True)
class Written:
    """Flows are (from, to, rate, whether it infects). A unit here is `people` and `days` large."""

    parameters: dict
    states: dict
    flows: list
    infected: list
    people: float = 1.0
    days: float = 1.0
    as_equations: bool = False
    outputs: dict = field(default_factory=dict)

    def model(self):
        given = {"parameters": self.parameters, "states": self.states}
        if self.as_equations:
            equations = {
                state: "0" + "".join(
                    f" {'-' if source == state else '+'} ({rate})"
                    for source, target, rate, _ in self.flows
                    if state in (source, target)
                )
                for state in self.states
            }  # fmt: skip
            return Model(**given, equations=equations, infected=self.infected)
        flows = {}
        for i, (source, target, rate, infects) in enumerate(self.flows):
            ends = {key: state for key, state in (("from", source), ("to", target)) if state}
            flows[f"f{i}"] = ends | {"rate": rate, "infection": infects}
        return Model(**given, flows=flows)

    def with_rates(self, change):
        return replace(self, flows=[(a, b, change(rate), new) for a, b, rate, new in self.flows])


def random_epidemic(rng, timed=True):
    """Starts at its disease-free state, but for a few cases."""

    def chance(p=0.5):
        return rng.random() < p

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    size = between(1e3, 1e7)
    values = {
        "beta": between(0.05, 1), "gamma": between(0.08, 0.4), "sigma": between(0.15, 0.6),
        "mu": between(1e-3, 2e-2), "p": between(0.2, 0.8), "w": between(2e-3, 5e-2),
        "cap": size * between(1e-3, 1e-2), "K": size,
    }  # fmt: skip
    states, infected, flows = {"S": size, "I": 1e-6 * size, "R": 0.0}, ["I"], []
    first, infectious = "I", "I"
    if chance():
        first, states["E"] = "E", 0.0
        infected.append("E")
        flows.append(("E", "I", "p * sigma * E", False))
        other = "A" if chance() else "R"
        flows.append(("E", other, "(1 - p) * sigma * E", False))
        if other == "A":
            infectious, states["A"] = "(I + p * A)", 0.0
            infected.append("A")
            flows.append(("A", "R", "gamma * A", False))
    vaccinated = chance(0.3)
    if vaccinated:
        states |= {"S": 0.7 * size, "V": 0.3 * size}
    everyone = f"({' + '.join(states)})" if chance() else "K"
    forces = [
        "beta * X", "beta * X / (1 + 20 * X)", "1 - exp(-beta * X)", "min(beta * X, 0.02)",
        "beta * X * max(0.3, 1 - 50 * X)",
    ]  # fmt: skip
    force = f"({rng.choice(forces)})".replace("X", f"({infectious} / {everyone})")
    if timed:
        windows = ["1", "where(20 <= t < 45, 0.4, 1)", "where(t - 7 * floor(t / 7) < 5, 1, 0.3)"]
        force = f"{rng.choice([*windows, '(1 + 0.3 * sin(t / 9))'])} * {force}"
    flows.append(("S", first, f"{force} * S", True))
    if vaccinated:
        flows.append(("V", first, f"p * {force} * V", True))
    flows.append(("I", "R", "gamma * I", False))
    if chance(0.3):
        flows.append(("I", "R", "min(sigma * I, cap)", False))
    if chance():
        flows.append(("R", "S", "w * R", False))
    flows += [
        ("", state, f"mu * K * {states[state] / size}", False) for state in "SV" if state in states
    ]
    flows += [(state, "", f"mu * {state}", False) for state in states]
    return Written(values, states, flows, infected)


def _each_node(text, change):
    done = {}
    for f in graph.walk([root := parse(text)]):
        done[f] = change(f.op, [done[arg] for arg in f.args]) if f.args else f
    return to_text(done[root])


def swapped(written, rng):
    """The arguments of every symmetric operation, the branches, the states and the flows."""

    def swap(op, args):
        if op == "where":
            return graph.node(op, [~args[0], args[2], args[1]])
        return graph.node(op, args[::-1] if op in ("add", "mul", "min", "max", "and") else args)

    written = written.with_rates(lambda rate: _each_node(rate, swap))
    return replace(
        written, states=dict(reversed(written.states.items())), flows=written.flows[::-1]
    )


def in_equal_forms(written, rng):
    """Guards that never act, and each operation in terms of others."""

    def restate(op, args):
        a, b = args[0], args[-1]
        forms = {
            "min": graph.where(a < b, a, b), "max": -graph.build("min", -a, -b),
            "div": a * (1 / b), "sub": a + -1 * b, "exp": 1 / graph.build("exp", -a),
        }  # fmt: skip
        return forms[op] if op in forms and rng.random() < 0.7 else graph.node(op, args)

    guards = ["max(0, X)", "max(X, 0)", "where(X > 0, X, 0)", "where(X <= 0, 0, X)", "abs(X)"]
    return written.with_rates(lambda x: rng.choice(guards).replace("X", _each_node(x, restate)))


def in_other_units(written, rng):
    people, days = (
        float(rng.choice([1e-6, 1e3, written.parameters["K"]])),
        float(rng.choice([1, 4])),
    )
    old = {state: graph.sym(state) * people for state in written.states} | {"t": graph.TIME * days}
    written = written.with_rates(
        lambda rate: to_text(graph.substitute([parse(rate)], old)[0] * (days / people))
    )
    states = {state: value / people for state, value in written.states.items()}
    return replace(written, states=states, people=people, days=days)


def with_unused_parts(written, rng):
    return replace(
        written,
        parameters={"unused": 7.0, **written.parameters},
        outputs={"more": "total(S, 3.3, 17.7)", "most": "peak(R)", "daily": "series(I)"},
    )


def with_split_flows(written, rng):
    flows = [
        (source, target, f"{share} * ({rate})", infects)
        for source, target, rate, infects in written.flows
        for share in ((0.25, 0.75) if infects or rng.random() < 0.5 else (1,))
    ]
    return replace(written, flows=flows)


def as_equations(written, rng):
    return replace(written, as_equations=True)


REWRITINGS = [
    swapped, in_equal_forms, in_other_units, with_unused_parts, with_split_flows, as_equations,
]  # fmt: skip
