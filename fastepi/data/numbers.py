"""The number functions that `options` uses."""

from ..common.numbers import number, text_of

__all__ = ["number", "text_of"]
