"""An ensemble engine for compartmental epidemic models."""

from importlib import import_module
from typing import Any

from ._version import __version__

# Loaded on first use: the libraries behind them take seconds to import.
_HOMES = {
    "FastepiError": "errors",
    "FastepiWarning": "errors",
    "InputError": "errors",
    "Model": "model.core",
    "load_model": "model.loading",
    "simulate": "analysis.simulation",
    "Study": "study.spec",
    "load_study": "study.spec",
    "run": "jobs.execute",
    "compare": "jobs.execute",
    "Store": "ensemble.stored",
    "open_store": "ensemble.stored",
    "analyze": "analysis.suite",
    "sobol": "analysis.sensitivity.sobol",
    "prcc": "analysis.sensitivity.prcc",
    "morris": "analysis.sensitivity.morris",
    "efast": "analysis.sensitivity.efast",
    "pawn": "analysis.sensitivity.pawn_delta",
    "delta": "analysis.sensitivity.pawn_delta",
    "uncertainty": "analysis.sensitivity.uncertainty",
    "to_salib": "analysis.sensitivity.export",
    "to_sbml": "model.sbml",
    "r0": "analysis.thresholds.reproduction",
    "equilibria": "analysis.thresholds.equilibria",
    "bifurcate": "analysis.thresholds.bifurcation",
    "read_data": "data.reading",
    "fit": "analysis.fit",
    "fit_curve": "analysis.series.curves",
    "scenarios": "analysis.reductions",
    "control": "analysis.control",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastepi' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
