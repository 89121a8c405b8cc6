"""The `fastepi` command: argument parsing and printing."""

import atexit
import gc
import os
import pkgutil
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from .._version import __version__
from ..errors import FastepiError, InputError
from . import commands


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fastepi {__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def root(
        version: Annotated[
            bool,
            typer.Option(
                "--version", callback=_show_version, is_eager=True, help="Print the version."
            ),
        ] = False,
    ) -> None:
        """An ensemble engine for compartmental epidemic models."""

    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    warnings.showwarning = _show_warning
    if arguments is None:
        # Looking for garbage during the imports and at exit costs a run half a second.
        gc.set_threshold(100_000, 50, 100)
        atexit.register(gc.freeze)
    try:
        build_app()(arguments, prog_name="fastepi")
    except (FastepiError, OSError, MemoryError) as error:
        if os.environ.get("FASTEPI_DEBUG"):
            raise
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
