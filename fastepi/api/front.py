"""How a public class holds its internal object. Only what a front declares is public."""

from __future__ import annotations

import copy
from typing import Any, Generic, Self, TypeVar, overload
from weakref import WeakValueDictionary

Inner = TypeVar("Inner")
Value = TypeVar("Value")


class Front(Generic[Inner]):
    _inner: Inner

    def __copy__(self) -> Self:
        """Setting an attribute of the copy must leave this one alone."""
        front = wrap(type(self), copy.copy(self._inner))
        vars(front).update(vars(self) | vars(front))
        return front


AnyFront = TypeVar("AnyFront", bound=Front[Any])


# By the id of the internal object, which its front keeps alive.
_fronts = WeakValueDictionary[int, Front[Any]]()


def wrap(front_type: type[AnyFront], inner: object) -> AnyFront:
    """An object has one front, so that `run(study).study is study`."""
    known = _fronts.get(id(inner))
    if isinstance(known, front_type):
        return known
    front = front_type.__new__(front_type)
    attach(front, inner)
    return front


def attach(front: Front[Inner], inner: Inner) -> None:
    front._inner = inner
    _fronts[id(inner)] = front


def inner(front: Front[Inner]) -> Inner:
    return front._inner


class Shown(Generic[Value]):
    """Makes public the internal object's attribute of the same name."""

    def __init__(self, about: str) -> None:
        self.__doc__ = about

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, front: None, owner: type) -> Self: ...

    @overload
    def __get__(self, front: Front[Any], owner: type) -> Value: ...

    def __get__(self, front: Front[Any] | None, owner: type) -> Any:
        return self if front is None else getattr(front._inner, self._name)

    def __set__(self, front: Front[Any], value: Value) -> None:
        setattr(front._inner, self._name, value)
