"""Morris's elementary effects, through SALib."""

from __future__ import annotations

import numpy as np

from ...ensemble.stored import StoredEnsemble
from ...study.designs.screening import MorrisDesign
from .indices import Estimate, IndexFindings
from .sample import Sample, Spread
from .settings import AnalysisKeys

_LEAST_N = 10
_RESAMPLES = 200


def compute_morris(store: StoredEnsemble, settings: AnalysisKeys) -> IndexFindings:
    from SALib.analyze.morris import analyze

    sample = Sample(store, "morris", settings)
    design = sample.design_as(MorrisDesign)
    x = np.stack([store.read(name) for name in store.parameters], axis=1)
    resamples, estimates = settings.resamples or _RESAMPLES, []
    spans = design.spans
    for name, spec in sample.specs.items():
        found = [
            Estimate.undefined(spec, i, list(design.factors)) for i in ("mu_star", "mu", "sigma")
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
                    estimate.value[:, column] = effects[estimate.index] / spans
                found[0].low[:, column] = (effects["mu_star"] - effects["mu_star_conf"]) / spans
                found[0].high[:, column] = (effects["mu_star"] + effects["mu_star_conf"]) / spans
        # The members of a group step in different directions, so only the size has a meaning.
        found[1].value[[len(names) > 1 for names in design.factors.values()]] = np.nan
        estimates += found
    methods = (
        f"Elementary effects (Morris 1991) were computed by SALib from {design.n:,} trajectories "
        f"on {design.levels} levels ({store.members:,} runs), in units of the output over a "
        f"parameter's whole range. The {settings.level} intervals of mu_star are from {resamples} "
        "bootstrap resamples."
    )
    if design.shaped and design.on_bounds:
        sample.note(
            f"the effects of {', '.join(design.shaped)} cannot be compared with others: their "
            'levels have spacing = "bounds", as in stores of the first release, so a distant '
            "bound inflates an effect and a missing one shrinks it; run the study without that "
            "key into a new store, or with --overwrite"
        )
    elif design.shaped:
        methods += (
            f" The levels of {', '.join(design.shaped)} are the middles of equally likely slices, "
            "and their effects are per unit of probability."
        )
    sample.note_exact_dummy()
    return IndexFindings(sample, "Morris elementary effects", estimates, methods)
