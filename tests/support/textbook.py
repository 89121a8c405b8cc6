"""Models with known answers that are in none of the papers."""

from fastepi import Model


def model(parameters, states, *flows, **tables):
    """Each flow is "from > to: rate", with "!" in front of a new infection."""
    entries = {}
    for number, text in enumerate(flows):
        ends, rate = text.lstrip("!").split(":")
        named = zip(("from", "to"), map(str.strip, ends.split(">")), strict=True)
        entry = {key: state for key, state in named if state}
        entries[f"f{number}"] = entry | {"rate": rate, "infection": text.startswith("!")}
    return Model(parameters=parameters, states=states, flows=entries, **tables)


def deaths(*states):
    return [f"{state} >: mu * {state}" for state in states]


SIR = model(
    {"beta": 0.5, "gamma": 0.2, "N": 1000}, {"S": "N - 15", "I": 10, "R": 5},
    "!S > I: beta * S * I / (S + I + R)", "I > R: gamma * I",
)  # fmt: skip
# Closed, with a running count of cases.
SIRS = model(
    {"beta": 5e-4, "gamma": 0.2, "w": 0.01, "N": 1000}, {"S": "N - 10", "I": 10, "R": 0, "C": 0},
    "!S > I: beta * S * I", "I > R: gamma * I", "R > S: w * R", "> C: f0",
)  # fmt: skip
# Births balance deaths, which conserves the total although no flow says so.
BALANCED = model(
    {"beta": 0.5, "gamma": 0.1, "mu": 1e-4, "p": 0.3}, {"S": 9e9, "I": 1e9, "R": 0},
    "!S > I: beta * S * I / N", "I > R: gamma * I", "> S: (1 - p) * mu * N", "> R: p * mu * N",
    *deaths("S", "I", "R"), let={"N": "S + I + R"},
)  # fmt: skip
ROSS_MACDONALD = model(
    {"a": 0.3, "b": 0.5, "c": 0.4, "r": 0.05, "mu": 0.1, "H": 1000, "M": 5000},
    {"S": "H - 1", "I": 1, "U": "M", "V": 0},
    "!S > I: a * b * S * V / H", "I > S: r * I", "!U > V: a * c * U * I / H", "> U: mu * M",
    *deaths("U", "V"),
)  # fmt: skip
TWO_STRAINS = model(
    {"b1": 0.3, "b2": 0.2, "g": 0.09, "mu": 0.01}, {"S": 0.9, "I": 0.05, "J": 0.05, "R": 0},
    "!S > I: b1 * S * I", "!S > J: b2 * S * J", "I > R: g * I", "J > R: g * J", "> S: mu",
    *deaths("S", "I", "J", "R"),
)  # fmt: skip
# Feng and Velasco-Hernandez's kind: the second strain also takes over hosts of the first.
SUPERINFECTION = model(
    {"b1": 0.4, "b2": 0.2, "g1": 0.1, "g2": 0.2, "s": 0.5}, {"S": 0.9, "I": 0.05, "J": 0.05},
    "!S > I: b1 * S * I", "!S > J: b2 * S * J", "!I > J: s * b2 * I * J", "I > S: g1 * I",
    "J > S: g2 * J",
)  # fmt: skip
LOGISTIC_HOST = model(
    {"r": 0.1, "K": 1e6, "beta": 1e-6, "d": 0.2}, {"S": 100, "I": 1},
    "> S: r * S * (1 - S / K)", "!S > I: beta * S * I", "I >: d * I",
)  # fmt: skip
# Kribs-Zaleta and Velasco-Hernandez (2000): SIS with a leaky vaccine.
LEAKY_VACCINE = model(
    {"beta": 3, "c": 1, "phi": 0.5, "theta": 0.01, "sigma": 0.1}, {"S": 0.99, "I": 0.01, "V": 0},
    "!S > I: beta * S * I", "!V > I: sigma * beta * V * I", "I > S: c * I", "S > V: phi * S",
    "V > S: theta * V",
)  # fmt: skip
# Liu, Levin and Iwasa (1986): incidence in the square of I, so R0 = 0.
SQUARED_INCIDENCE = model(
    {"beta": 30, "gamma": 1, "w": 0.2}, {"S": 0.9, "I": 0.1, "R": 0},
    "!S > I: beta * S * I**2", "I > R: gamma * I", "R > S: w * R",
)  # fmt: skip
# Rosenzweig and MacArthur's predator as an infection: it cycles once K > h + 2 * h * d / (a - d).
CYCLING = model(
    {"r": 1, "K": 2, "a": 1, "h": 1, "d": 0.5}, {"S": 1, "I": 0.1},
    "> S: r * S * (1 - S / K)", "!S > I: a * S * I / (h + S)", "I >: d * I",
)  # fmt: skip
BRUSSELATOR = Model(
    parameters={"a": 1.5, "b": 1},
    states={"x": 1, "y": 1},
    equations={"x": "a - (b + 1) * x + x**2 * y", "y": "b * x - x**2 * y"},
)


def equations(parameters, **rates):
    states = {name: {"value": 0.5, "signed": True} for name in rates}
    return Model(parameters=parameters, states=states, equations=rates)
