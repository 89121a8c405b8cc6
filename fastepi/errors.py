"""The errors and warnings that users are meant to read."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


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
    """Say that `name` is unknown, and suggest the nearest of `known`."""
    names = list(known)
    by_case = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(name.lower(), by_case, n=1, cutoff=0.6)
    message = f"unknown {kind} {shorten(name)!r}"
    if close:
        return f"{message}; did you mean {by_case[close[0]]!r}?"
    return f"{message}; choose from {', '.join(names)}" if 0 < len(names) <= 24 else message


def shorten(text: str, length: int = 80) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
