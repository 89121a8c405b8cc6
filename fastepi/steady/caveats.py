"""When R0 or an equilibrium answers another question than the one that its reader has in mind."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..common.arrays import Array, Mask
from ..errors import shorten
from ..expressions.graph import COMPARISONS, TIME, Expr, depending_on, substitute, walk
from ..expressions.text import to_text
from ..expressions.ties import has_switch
from .field import Inputs, eigenvalues
from .next_generation import NextGeneration, reached_from, spectral_radius
from .search import real_signs
from .system import initial_state

_MOST_ROWS, _DOUBLES = 512, 4_000_000  # bound the members that are checked
_UNLIKE = 0.05  # two numbers that differ by more, relatively, are worth a note
_FEW_CASES, _FEW_IF_NONE = 1e-2, 1e-6  # of the population: at most, and if the model has no seed
_MOST_NAMED = 4
_LONGEST_TERM = 80  # nodes
NOT_PERIODIC = (
    "this is not the threshold of a periodically forced model. For that, run a few cases over "
    "whole periods and see whether they grow; each rate's mean gives an approximation"
)


def is_periodic(exprs: Sequence[Expr]) -> bool:
    """Whether they hold a wave in t, or a remainder such as t - 7 * floor(t / 7)."""
    timed = depending_on(exprs, ["t"])
    sums = [f for f in timed if f.op in ("add", "sub") and timed.issuperset(f.args)]
    floors = (f for f in walk(sums) if f.op == "floor")
    return any(f.op in ("sin", "cos") for f in timed) or not timed.isdisjoint(floors)


def time_notes(inputs: Inputs, time: Expr) -> list[str]:
    """What holding time still leaves out."""
    model, notes, day = inputs.model, [], f"t = {to_text(time)}"
    rates = substitute(model.derivatives.values(), inputs.zeros)
    if is_periodic(rates):
        notes.append(
            f"rates change with time, and are held at their values at {day}; {NOT_PERIODIC}"
        )
    elif TIME in walk(rates):
        how = "change" if TIME in walk(rates, stop=lambda f: f.op in COMPARISONS) else "switch"
        notes.append(
            f"rates {how} with time, and are taken at {day}; for another day, give 'time' "
            "(in an output, t=DAY)"
        )
    if model.structure.events:
        notes.append("events are left out")
    return notes


def r0_notes(ngm: NextGeneration, rows: Array) -> list[str]:
    """For these members, or for as many of them, evenly spread, as are quick to check."""
    doubles = len(walk([*ngm.new, *ngm.removal])) * len(ngm.states)
    count = min(len(rows), _MOST_ROWS, max(1, _DOUBLES // doubles))
    rows = rows[np.linspace(0, len(rows) - 1, count).astype(int)]
    return [*time_notes(ngm.inputs, ngm.time), *_Checks(ngm, rows).notes()]


class _Checks:
    """R0 beside the numbers that a run of the same model would show."""

    def __init__(self, ngm: NextGeneration, rows: Array) -> None:
        self._ngm, self._rows, self._size = ngm, rows, len(ngm.infected)
        self._points = ngm.state(rows)
        self._new, self._removal, _ = ngm.matrices(self._points, rows)
        self._numbers = spectral_radius(self._new, self._removal)
        initial = initial_state(ngm.inputs)
        self._before = ngm.infection.before_infection(initial)
        self._seeds = ngm.inputs.evaluate([initial[state] for state in ngm.infected], rows)

    def notes(self) -> Iterator[str]:
        yield from self._inferred_terms()
        if self._ngm.at:
            yield "this is the number at the stated state, which need not be at rest"
        else:
            yield from list(self._unstable()) or self._unlike_the_start()
        yield from self._absent_strain()
        yield from self._few_cases()

    def _unlike(self, others: Array) -> Mask:
        with np.errstate(invalid="ignore"):
            return np.abs(others - self._numbers) > _UNLIKE * np.maximum(others, self._numbers)

    def _among(self, found: Mask) -> str:
        return f"in {found.sum():,} of {len(found):,} cases checked, " if len(found) > 1 else ""

    def _contrast(self, others: Array, found: Mask) -> tuple[int, str]:
        """The member in which `others` differ most from R0, and its two numbers."""
        worst = int(np.where(found, np.abs(others - self._numbers), 0).argmax())
        which = " in the worst case" if found.sum() > 1 else ""
        return worst, f"{others[worst]:.4g} and not {self._numbers[worst]:.4g}{which}"

    def _inferred_terms(self) -> Iterator[str]:
        if terms := self._ngm.infection.terms:
            named = [
                f"{shorten(to_text(new))} into {state}"
                if len(walk([new])) <= _LONGEST_TERM
                else f"the like into {state}"
                for state, new in terms.new.items()
            ]
            yield (
                f"new infections are taken to be {_listed(named)}; to choose others, write them "
                "as flows with infection = true"
            )

    def _unstable(self) -> Iterator[str]:
        ngm, healthy = self._ngm, self._ngm.healthy
        if not healthy.free:
            return
        rest = self._points[:, [ngm.states.index(state) for state in healthy.states]]
        values = eigenvalues(healthy.reduced(healthy.field(rest, self._rows)[1]))
        signs = real_signs(values)
        circles = (signs == 0) & (real_signs(1j * values) != 0)
        if (found := ((signs > 0) | circles).any(1)).any():
            yield (
                f"{self._among(found)}the disease-free state is not stable even without "
                "infection, so the model does not rest there and R0 is no threshold; to find "
                "whether infection can invade, run a few cases and see whether they grow"
            )

    def _unlike_the_start(self) -> Iterator[str]:
        ngm, rows = self._ngm, self._rows
        start = ngm.inputs.evaluate([self._before[state] for state in ngm.states], rows)
        numbers = spectral_radius(*ngm.matrices(start, rows)[:2])
        if not (found := self._unlike(numbers) & (numbers > 0)).any():
            return
        worst, contrast = self._contrast(numbers, found)
        held = [f"{s}={x:.6g}" for s, x in zip(ngm.states, start[worst], strict=True) if x]
        susceptible = np.isin(ngm.states, ngm.infection.susceptible)
        why = "the disease-free state is unlike the initial state"
        if susceptible.any() and not self._points[worst, susceptible].any():
            why = "nobody is susceptible at the disease-free state"
        yield (
            f"{self._among(found)}{why}. An outbreak at the start has another number, {contrast}; "
            "to take R0 at the start of an epidemic, state it with 'at' "
            f"(in an output, r0({_listed(held)}))"
        )

    def _absent_strain(self) -> Iterator[str]:
        active = reached_from(self._seeds > 0, self._new, self._removal)
        if active.all():
            return
        numbers = spectral_radius(self._new * active[:, None], self._removal)
        if (found := self._unlike(numbers)).any():
            worst, contrast = self._contrast(numbers, found)
            absent = _listed(
                [s for s, on in zip(self._ngm.infected, active[worst], strict=True) if not on]
            )
            yield (
                f"{self._among(found)}R0 is that of {absent}, which the initial cases never reach. "
                f"Those have a lower number, {contrast}; to get it, name their infection flows "
                "with --infection (in an output, r0(FLOW))"
            )

    def _few_cases(self) -> Iterator[str]:
        """Slopes at 0 miss a jump there, a threshold at one case, or a corner between states."""
        ngm, size = self._ngm, self._size
        population = np.abs(self._points).sum(1)
        population[population == 0] = 1.0
        cases = np.minimum(self._seeds.sum(1), _FEW_CASES * population)
        cases = np.where(cases > 0, cases, _FEW_IF_NONE * population)
        # For each member: nobody infected, and then the cases in each infected state in turn.
        points = self._points[:, None] + cases[:, None, None] * np.eye(
            size + 1, len(ngm.states), -1
        )
        exprs, rows = [*ngm.new, *ngm.removal], self._rows.repeat(size + 1, axis=0)
        state = dict(zip(ngm.states, points.reshape(len(rows), -1).T, strict=True))
        rates = ngm.inputs.evaluate(exprs, rows, state).reshape(len(cases), size + 1, -1)
        per_case = ((rates[:, 1:] - rates[:, :1]) / cases[:, None, None]).transpose(0, 2, 1)
        numbers = spectral_radius(per_case[:, :size], per_case[:, size:])
        matters = has_switch(exprs, ngm.infected) | ((numbers > 1) != (self._numbers > 1))
        if (found := self._unlike(numbers) & matters).any():
            worst, contrast = self._contrast(numbers, found)
            yield (
                f"{self._among(found)}rates are not in proportion to the first few cases. R0 is "
                f"for vanishingly few; with {cases[worst]:.3g} infected the number is {contrast}. "
                "For a run, use the effective number"
            )


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (", ..." if len(names) > _MOST_NAMED else "")
