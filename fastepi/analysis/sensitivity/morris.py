"""Morris's elementary effects, through SALib."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...ensemble.stored import Store, StorePath
from .indices import Estimate, Indices
from .sample import Sample, Spread, opened
from .settings import Settings

_LEAST_N = 10
_RESAMPLES = 200


def morris(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    confidence: float | None = None,
    resamples: int | None = None,
    max_failed: float | None = None,
) -> Indices:
    """The indices `mu_star` (with an interval), `mu` and `sigma`, from a Morris design.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    given = opened(
        store, outputs=outputs, confidence=confidence, resamples=resamples, max_failed=max_failed
    )
    return compute(*given)._warned()


def compute(store: Store, settings: Settings) -> Indices:
    from SALib.analyze.morris import analyze

    sample = Sample(store, "morris", settings)
    design: Any = store.study._design
    x = np.stack([store._read(name) for name in store.parameters], axis=1)
    resamples, estimates = settings.resamples or _RESAMPLES, []
    for name, layout in sample.layouts.items():
        found = [
            Estimate.undefined(layout, i, list(design.factors)) for i in ("mu_star", "mu", "sigma")
        ]
        for columns, kept, y in sample.slabs(name, design.block):
            n = len(y) // design.block
            usable = sample.usable(name, columns, Spread.of(y, n), design.n, "trajectories")
            if n < _LEAST_N:
                text = f"n = {n} is too small to rank parameters; use at least {_LEAST_N}"
                sample.remark(name, columns[usable], text)
            for column, values in zip(columns[usable], y.T[usable], strict=True):
                effects = analyze(
                    design.unit_problem,
                    x[kept],
                    values - values[0],
                    num_resamples=resamples,
                    conf_level=settings.confidence,
                    num_levels=design.levels,
                    seed=int(sample.random().integers(1, 2**31)),
                )
                for estimate in found:
                    estimate.value[:, column] = effects[estimate.index]
                found[0].low[:, column] = effects["mu_star"] - effects["mu_star_conf"]
                found[0].high[:, column] = effects["mu_star"] + effects["mu_star_conf"]
        # The members of a group step in different directions, so only the size has a meaning.
        found[1].value[[len(names) > 1 for names in design.factors.values()]] = np.nan
        estimates += found
    methods = (
        f"Elementary effects (Morris 1991) were computed by SALib from {design.n:,} trajectories "
        f"on {design.levels} levels ({store.members:,} runs), in units of the output over a "
        f"parameter's whole range. The {settings.level} intervals of mu_star are from {resamples} "
        "bootstrap resamples."
    )
    return Indices(sample, "Morris elementary effects", estimates, methods)
