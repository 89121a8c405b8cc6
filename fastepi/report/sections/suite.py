"""The sections of every analysis of a store, and its failures."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..section import Section, Table

if TYPE_CHECKING:
    from ...analysis.suite import Analyses


def sections(result: Analyses) -> list[Section]:
    found = [section for part in result._parts.values() for section in part._sections()]
    store = result.store
    if not (sentences := store._notes()):
        return [*found, Section("Failures", ["No member failed."])]
    table = Table("failures", "Why members failed.", store.failures)
    return [*found, Section("Failures", sentences, tables=[table])]
