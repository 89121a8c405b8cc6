"""The optimal controls, the course of the epidemic under them, and the check of optimality."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ...analysis.control.result import ControlFindings
from ...common.arrays import Array
from ...model.strata.dimensions import split_name
from ..contents import Plot, ReportTable, Section
from ..figures.panels import add_panels, grid_shape
from ..figures.style import COLOURS

_MOST_PANELS = 12
_TABLES = ("summary", "controls", "terms", "outcomes")


def sections(result: ControlFindings) -> list[Section]:
    controls = min(len(result.problem.choices), _MOST_PANELS)
    curves = _curves(result)
    rows, columns = grid_shape(controls)
    caption = "The controls. Dotted lines are their bounds, and the dashed line the best constant."
    if controls < len(result.problem.choices):
        caption += f" The first {controls} are shown."
    plots = [
        Plot(
            "controls",
            caption,
            partial(_draw_controls, result, controls),
            (5.0 + 1.5 * columns, 0.6 + 2.4 * rows),
        ),
        Plot(
            "states",
            "The run under these controls, beside the baseline.",
            partial(_draw_curves, curves),
            (9.0, 0.6 + 2.0 * grid_shape(len(curves))[0]),
        ),
    ]
    tables = [
        ReportTable(name, *titled)
        for name, titled in zip(_TABLES, result.printed_tables(), strict=True)
    ]
    frame = result.controls.to_dataframe().reset_index()
    verdict = "within" if result.residual <= result.problem.tolerance else "above"
    check = Section(
        "Check of optimality",
        [
            "By Pontryagin's principle, an optimal control minimises the Hamiltonian H at every "
            f"time. The integral of H - min H is {result.residual:.2g} of the cost, {verdict} the "
            f"tolerance of {result.problem.tolerance:g}. The principle is necessary, not "
            "sufficient: it holds at every local optimum.",
            "The reported costs come from a second, separate integration, whose total differs "
            f"from the optimiser's by {result.cost_error:.1g} of itself.",
        ],
        [Plot("residual", "Where the residual accumulates.", partial(_draw_gap, result), (7, 2.8))],
        [ReportTable("control_curves", "Each value holds until the next time.", frame)],
    )
    return [Section("Optimal control", [], plots, tables), check]


def _draw_controls(result: ControlFindings, count: int, figure: Figure) -> None:
    optimum = result.optimum
    for j, ax in enumerate(add_panels(figure, count)):
        choice = result.problem.choices[j]
        ax.hlines([choice.low, choice.high], choice.start, choice.stop, "grey", ":", lw=1)
        ax.hlines(optimum.constant[j], choice.start, choice.stop, COLOURS[1], "--", lw=1)
        ax.stairs(optimum.controls[:, j], optimum.mesh.nodes, baseline=None, lw=1.5, zorder=3)
        ax.set(xlabel="day", ylabel=choice.name)


def _curves(result: ControlFindings) -> dict[str, tuple[Array, Array]]:
    """Times, and the baseline's and the optimum's values. The strata of a state are added up."""
    curves = {
        label: (np.asarray(spec.times, float), pair)
        for spec, values in result.output_values.values()
        if spec.is_series
        for label, pair in spec.by_stratum(values).items()
    }
    sums: dict[str, Array] = {}
    both = np.stack([result.baseline.states, result.run.states])
    for i, state in enumerate(result.problem.model.states):
        name = split_name(state)[0]
        sums[name] = sums.get(name, 0) + both[..., i]
    curves |= {name: (result.optimum.mesh.nodes, pair) for name, pair in sums.items()}
    return dict(list(curves.items())[:_MOST_PANELS])


def _draw_curves(curves: dict[str, tuple[Array, Array]], figure: Figure) -> None:
    panels = add_panels(figure, len(curves))
    for ax, (name, (times, pair)) in zip(panels, curves.items(), strict=True):
        ax.plot(times, pair[0], color="grey", lw=1.2)
        ax.plot(times, pair[1], color=COLOURS[0])
        ax.set(title=name, xlabel="day")
    figure.legend(ax.lines, ["baseline", "optimal"], loc="outside upper center", ncols=2)


def _draw_gap(result: ControlFindings, figure: Figure) -> None:
    optimum, ax = result.optimum, figure.subplots()
    ax.plot(optimum.mesh.nodes[1:], optimum.gaps.gap.sum(axis=1).cumsum() / optimum.scale)
    ax.set(xlabel="day", ylabel="residual so far, share of cost")
