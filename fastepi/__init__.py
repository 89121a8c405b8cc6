"""An ensemble engine for compartmental epidemic models."""

from importlib import import_module
from typing import Any

from ._version import __version__

# Loaded on first use: the libraries behind them take seconds to import.
_HOMES = {
    "FastepiError": "errors",
    "FastepiWarning": "errors",
    "InputError": "errors",
    "Model": "model.model",
    "load_model": "model.loading",
    "simulate": "analysis.simulation",
    "Study": "ensemble.study",
    "load_study": "ensemble.study",
    "run": "api",
    "compare": "api",
    "Store": "ensemble.store",
    "open_store": "ensemble.store",
    "analyze": "analysis.ensemble",
    "sobol": "analysis.sobol",
    "prcc": "analysis.prcc",
    "morris": "analysis.morris",
    "efast": "analysis.efast",
    "pawn": "analysis.given_data",
    "delta": "analysis.given_data",
    "uncertainty": "analysis.uncertainty",
    "to_salib": "analysis.export",
    "to_sbml": "model.sbml",
    "r0": "analysis.reproduction",
    "equilibria": "analysis.equilibria",
    "bifurcate": "analysis.bifurcation",
    "read_data": "data.reading",
    "fit": "analysis.fit",
    "fit_curve": "analysis.curves",
    "scenarios": "analysis.scenarios",
    "control": "analysis.control",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastepi' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
