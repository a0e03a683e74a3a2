"""What a stage sees of a release: just the tables and settings that it has declared."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Protocol, TypeVar, cast

import pandas as pd
from propcache import cached_property

from trueup.core.calendars import Calendar
from trueup.core.models.survey import Survey
from trueup.core.uncertainty.draws import Draws
from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages.data.benchmarks import BenchmarkRows
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.holidays import calendars_of
from trueup.stages.data.layout import Layout
from trueup.stages.data.links import with_links
from trueup.stages.data.panel import Panel
from trueup.stages.data.previous import Previous
from trueup.stages.data.replicates import TableErrors
from trueup.stages.data.surveys import surveys_of
from trueup.stages.data.tables import Tables, TableSpec
from trueup.stages.data.totals import TotalSources
from trueup.stages.execution.workers import Workers

Result = TypeVar("Result")


class UndeclaredError(Exception):
    """A stage read what it has not declared, so a stale result of it could be reused."""


class _Sections:
    """Some sections of the settings."""

    def __init__(self, sections: Mapping[str, object]) -> None:
        self.__dict__ = dict(sections)

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        raise UndeclaredError(f"the settings {name} are not among the stage's sections")


def declared_settings(settings: Settings, sections: tuple[str, ...]) -> Settings:
    """Return settings that refuse any section but these."""
    declared = {name.partition(".")[0]: settings.section(name) for name in sections}
    return cast(Settings, _Sections(declared))


class Replication(Protocol):
    """Where a stage gets its draws, and the replicates of the stages that it `carries`."""

    @property
    def draws(self) -> Draws:
        """The release's unit draws."""

    def errors(self, stage: str) -> TableErrors:
        """Return a stage's replicates, which the caller must not change."""


@dataclass(frozen=True, eq=False)
class ReleaseData(Tables):
    """The `declared` tables by name, and the usual views of them.

    One that the release does not have is empty.
    """

    _tables: Tables
    declared: Mapping[str, TableSpec]
    settings: Settings
    workers: Workers
    _replication: Replication | None = None

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._tables[name] if name in self else self.declared[name].of()

    def __contains__(self, name: object) -> bool:
        if name not in self.declared:
            raise UndeclaredError(f"the table {name} is not among those that the stage reads")
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self.declared)

    def __len__(self) -> int:
        return len(self.declared)

    def __reduce__(self) -> tuple[Any, ...]:
        """Send to a cluster only the declared tables, and nothing that reports progress."""
        tables = {name: self._tables[name] for name in self if name in self._tables}
        return ReleaseData, (tables, self.declared, self.settings, Workers(1))

    @property
    def draws(self) -> Draws:
        """The release's unit draws."""
        assert self._replication is not None
        return self._replication.draws

    def errors(self, stage: str) -> TableErrors:
        """Return the replicates of this stage, or of one that it carries. Do not change them."""
        assert self._replication is not None
        return self._replication.errors(stage)

    def with_tables(self, **tables: pd.DataFrame) -> "ReleaseData":
        """Return a view in which some of the declared tables are replaced."""
        return replace(self, _tables={**self._tables, **tables})

    def linked(self) -> "ReleaseData":
        """Return a view in which the survey, its design and its benchmarks have no breaks."""
        return self.with_tables(**with_links(self._tables)) if "linked" in self else self

    @cached_property
    def panel(self) -> Panel:
        """The survey's series and periods."""
        return Panel.of(self["standard_errors"])

    @cached_property
    def surveys(self) -> dict[str, Survey]:
        """Each series that has any estimate, with its standard errors."""
        return surveys_of(self.panel, self["standard_errors"])

    def dated(self, survey: Survey, settings: ModelSettings) -> Survey:
        """Give a series the stored calendar that its settings name."""
        calendar = self._calendars.get(settings.holidays) if settings.holidays else None
        return replace(survey, calendar=calendar) if calendar else survey

    @cached_property
    def _calendars(self) -> dict[str, Calendar]:
        return calendars_of(self["holidays"])

    @cached_property
    def benchmarks(self) -> BenchmarkRows:
        """The benchmarks, by series."""
        return BenchmarkRows(self["benchmarks"], self.panel.frequency, self.settings.benchmark)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The classification."""
        return Hierarchy.of(self["aggregates"])

    @cached_property
    def totals(self) -> TotalSources:
        """What kind of source each supplied total is."""
        return TotalSources(self["total_sources"], self.hierarchy)

    @cached_property
    def layout(self) -> Layout:
        """The survey's series, with the totals and parts that only the classification names."""
        return Layout.of(self["standard_errors"], self.hierarchy)

    @cached_property
    def previous(self) -> Previous | None:
        """The release that this one follows on from, if any."""
        return Previous.of(self, self.settings)


def on_linked_survey(step: Callable[[ReleaseData], Result]) -> Callable[[ReleaseData], Result]:
    """Give one step of a stage the `linked` survey in place of the one that was supplied."""

    @wraps(step)
    def linked_step(data: ReleaseData) -> Result:
        return step(data.linked())

    return linked_step
