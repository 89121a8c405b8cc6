"""An ensemble engine for compartmental epidemic models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from .api.control import control as control
    from .api.data import read_data as read_data
    from .api.ensemble_analyses import analyze as analyze
    from .api.ensemble_analyses import delta as delta
    from .api.ensemble_analyses import efast as efast
    from .api.ensemble_analyses import morris as morris
    from .api.ensemble_analyses import pawn as pawn
    from .api.ensemble_analyses import prcc as prcc
    from .api.ensemble_analyses import scenarios as scenarios
    from .api.ensemble_analyses import sobol as sobol
    from .api.ensemble_analyses import to_salib as to_salib
    from .api.ensemble_analyses import uncertainty as uncertainty
    from .api.fitting import fit as fit
    from .api.model import Model as Model
    from .api.model import load_model as load_model
    from .api.model import to_sbml as to_sbml
    from .api.running import compare as compare
    from .api.running import run as run
    from .api.series import fit_curve as fit_curve
    from .api.simulation import simulate as simulate
    from .api.store import Store as Store
    from .api.store import open_store as open_store
    from .api.study import Study as Study
    from .api.study import load_study as load_study
    from .api.thresholds import bifurcate as bifurcate
    from .api.thresholds import equilibria as equilibria
    from .api.thresholds import r0 as r0
    from .errors import FastepiError as FastepiError
    from .errors import FastepiWarning as FastepiWarning
    from .errors import InputError as InputError

# Loaded on first use: the libraries behind them take seconds to import.
_HOMES = {
    "FastepiError": "errors",
    "FastepiWarning": "errors",
    "InputError": "errors",
    "Model": "api.model",
    "load_model": "api.model",
    "simulate": "api.simulation",
    "Study": "api.study",
    "load_study": "api.study",
    "run": "api.running",
    "compare": "api.running",
    "Store": "api.store",
    "open_store": "api.store",
    "analyze": "api.ensemble_analyses",
    "sobol": "api.ensemble_analyses",
    "prcc": "api.ensemble_analyses",
    "morris": "api.ensemble_analyses",
    "efast": "api.ensemble_analyses",
    "pawn": "api.ensemble_analyses",
    "delta": "api.ensemble_analyses",
    "uncertainty": "api.ensemble_analyses",
    "to_salib": "api.ensemble_analyses",
    "to_sbml": "api.model",
    "r0": "api.thresholds",
    "equilibria": "api.thresholds",
    "bifurcate": "api.thresholds",
    "read_data": "api.data",
    "fit": "api.fitting",
    "fit_curve": "api.series",
    "scenarios": "api.ensemble_analyses",
    "control": "api.control",
}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastepi' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
