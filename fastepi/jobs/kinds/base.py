"""All that the rest of fastepi needs to know about a kind of study."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

from ...analysis.findings import Findings
from ...common.schema import Document, Schema, validate
from ...study.spec import StudySpec

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section

Keys = TypeVar("Keys", bound=Schema)
Found = TypeVar("Found", bound=Findings)

# The keys of a study that only some kinds use.
OPTIONAL_KEYS = ("days", "start", "set", "vary", "outputs", "scenarios", "analysis", "solver")


class Kind(ABC, Generic[Keys, Found]):
    name: ClassVar[str]  # of the table that asks for it
    schema: type[Keys]  # of that table
    # Of the keys in `OPTIONAL_KEYS`: those that it uses, and those that are an error, with the
    # reason. Any other draws a warning.
    accepts: ClassVar[tuple[str, ...]] = ()
    refuses: ClassVar[Mapping[str, str]] = {}
    needs_model: ClassVar[bool] = True

    def keys(self, study: StudySpec) -> Keys:
        return validate(self.schema, study.table(self.name), self.name)

    def check(self, study: StudySpec) -> None:
        """Find what faults can be found at once, when the study is loaded."""
        self.keys(study)

    @abstractmethod
    def run(self, study: StudySpec, store: str, options: RunOptions) -> Found:
        """`store` is where a kind that writes one puts it."""

    @abstractmethod
    def sections(self, findings: Found) -> list[Section]:
        """Its part of the report. The drawing code is slow to import, so import it here."""

    def inputs_read(self, study: StudySpec) -> Sequence[object] | None:
        """What it reads beside the study and its model. A folder reruns it when this changes.

        None if it does not say, and so runs every time.
        """
        return None

    def quick(self, study: StudySpec) -> Document | None:
        """Its table at a reduced size, or None if it is quick as it is."""
        return None

    def free_values(self, study: StudySpec) -> Mapping[str, str]:
        """The values that it does not leave fixed, each with a word for what it does to them."""
        return {}


def for_one_set_of_values(name: str) -> Mapping[str, str]:
    """What the kinds that find thresholds refuse."""
    reason = (
        f"[{name}] does not use this table; for many values, give a [design] and "
        "outputs such as r0() or equilibrium(x)"
    )
    return dict.fromkeys(("vary", "outputs"), reason)


def for_data_alone(name: str) -> Mapping[str, str]:
    """What the kinds that need no model refuse."""
    return dict.fromkeys(OPTIONAL_KEYS, f"a [{name}] study runs no model, so leave this out")
