"""The errors and warnings that users are meant to read."""

import difflib
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

_MOST_CHOICES = 24


class FastepiError(Exception):
    """Something that fastepi could not do, explained in its message. Commands exit with 1."""


class InputError(FastepiError, ValueError):
    """Bad input, as `file: place: cause`. Commands exit with 2."""

    def __init__(self, cause: str, place: str | None = None, file: str | None = None) -> None:
        super().__init__(cause, place, file)
        self.cause, self.place, self.file = cause, place, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.place, self.cause) if part)


class FastepiWarning(UserWarning):
    """A result was produced, but needs care."""


def warn(message: str) -> None:
    warnings.warn(message, FastepiWarning, stacklevel=3)


@contextmanager
def located(place: str | None = None, file: str | None = None) -> Iterator[None]:
    """Fill in where an `InputError` arose, unless it already names its file."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            error.place, error.file = error.place or place, file
            error.args = (error.cause, error.place, error.file)
        raise


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is unknown, and suggest the nearest of `known`, or list them if few."""
    names = list(known)
    if lists_choices(name, names):
        return f"unknown {kind} {shorten(name)!r}; choose from {', '.join(names)}"
    return misspelt(kind, name, names)


def lists_choices(name: str, known: Collection[str]) -> bool:
    return 0 < len(known) <= _MOST_CHOICES and _nearest(name, known) is None


def misspelt(kind: str, name: str, known: Iterable[str]) -> str:
    """As `unknown`, for a message that lists the choices by itself."""
    nearest = _nearest(name, known)
    advice = "" if nearest is None else f"; did you mean {nearest!r}?"
    return f"unknown {kind} {shorten(name)!r}{advice}"


def _nearest(name: str, known: Iterable[str]) -> str | None:
    by_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), by_case, n=1, cutoff=0.6)
    return by_case[close[0]] if close else None


def shorten(text: str, length: int = 80) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
