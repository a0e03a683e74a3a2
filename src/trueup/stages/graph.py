"""What a stage is, and the one runner of stages."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import pandas as pd
from propcache import cached_property

from trueup.confidentiality import Disclosure, discreet_refusals, worded
from trueup.core.uncertainty.draws import BalancedDraws, Draws, usual_count
from trueup.settings import Settings
from trueup.stages.data.panel import Panel
from trueup.stages.data.previous import already_judged
from trueup.stages.data.remarks import REMARKS, Remark, remarks_table
from trueup.stages.data.replicates import TableErrors
from trueup.stages.data.tables import Made, Tables, TableSpec
from trueup.stages.data.view import ReleaseData, UndeclaredError, declared_settings
from trueup.stages.execution.memory import trimmed
from trueup.stages.execution.workers import Workers, on_all_threads


@dataclass(frozen=True, kw_only=True, eq=False)
class Node:
    """An input or a stage: the `sections` of the settings that it reads, and its `tables`.

    The first table is its main one. Each node also has one called `<name>_remarks`. A warning
    about a period that is closed to revision is muted, unless the node `warns_of_closed_periods`.
    """

    name: str
    description: str
    sections: tuple[str, ...]
    tables: tuple[TableSpec, ...]
    warns_of_closed_periods: bool = False

    @cached_property
    def remarks(self) -> TableSpec:
        """Its table of remarks."""
        return replace(REMARKS, name=f"{self.name}_remarks")


@dataclass(frozen=True, kw_only=True, eq=False)
class Stage(Node):
    """One step of a release: a pure function, `compute`, of the tables that it `reads`.

    Among those, `remarks` stands for every earlier stage's. `review` makes any further tables that
    decide no figure, and may also read the stage's own.

    `carry` makes the stage's replicates from its stored tables, and from the replicates of the
    stages that it `carries`. `measure` then returns its tables that have standard errors from them.
    """

    reads: str
    compute: Callable[[ReleaseData], Made]
    review: Callable[[ReleaseData], Made] | None = None
    carries: tuple[str, ...] = ()
    carry: Callable[[ReleaseData], TableErrors] | None = None
    measure: Callable[[ReleaseData], Made] | None = None


@dataclass
class Replicated:
    """The replicates that one run has made and still needs. Others are remade from the tables.

    `draws` stand in for the usual ones.
    """

    draws: Draws | None = None
    errors: dict[str, TableErrors] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type["Replicated"], tuple[Draws | None]]:
        """A copy makes its own."""
        return Replicated, (self.draws,)


@dataclass(frozen=True)
class Graph:
    """The inputs and stages of a release, in order.

    A caller may also supply the `unstored` tables, which no release has.
    """

    inputs: Sequence[Node]
    stages: Sequence[Stage]
    unstored: Sequence[TableSpec] = ()

    @cached_property
    def nodes(self) -> dict[str, Node]:
        """The inputs and then the stages, by name."""
        return {node.name: node for node in (*self.inputs, *self.stages)}

    @cached_property
    def tables(self) -> dict[str, TableSpec]:
        """Every table, by name."""
        stored = (table for node in self.nodes.values() for table in (*node.tables, node.remarks))
        return {table.name: table for table in (*stored, *self.unstored)}

    def reads(self, stage: Stage) -> dict[str, TableSpec]:
        """Return the tables that a stage reads."""
        names = stage.reads.split()
        if "remarks" in names:
            earlier = self.stages[: [it.name for it in self.stages].index(stage.name)]
            names = [*(it for it in names if it != "remarks"), *(it.remarks.name for it in earlier)]
        return {name: self.tables[name] for name in names}

    def needs(self, stage: Stage) -> list[str]:
        """Name the inputs and stages whose tables a stage reads, or whose errors it carries."""
        read = self.reads(stage)
        return [
            name
            for name, node in self.nodes.items()
            if name in stage.carries or any(it.name in read for it in (*node.tables, node.remarks))
        ]

    def view(
        self,
        stage: Stage,
        tables: Tables,
        settings: Settings,
        workers: Workers,
        own: bool = False,
        replicated: Replicated | None = None,
    ) -> ReleaseData:
        """Return what a stage may see; with `own`, what its review may."""
        declared = self.reads(stage) | {it.name: it for it in stage.tables if own}
        replication = _Replication(
            self, stage, tables, settings, workers, replicated or Replicated()
        )
        sections = declared_settings(settings, stage.sections)
        return ReleaseData(tables, declared, sections, workers, replication)

    def run(
        self,
        tables: Tables,
        settings: Settings,
        workers: Workers,
        *,
        until: str | None = None,
        only: Collection[str] | None = None,
        review: bool = True,
        replicated: Replicated | None = None,
    ) -> dict[str, pd.DataFrame]:
        """Run all the stages, those up to one, or only some. Return every table."""
        made, replicated = dict(tables), replicated or Replicated()
        for stage in self.stages:
            if only is None or stage.name in only:
                made |= self.run_stage(
                    stage, made, settings, workers, review=review, replicated=replicated
                )
            if stage.name == until:
                break
        return made

    def run_stage(
        self,
        stage: Stage,
        tables: Tables,
        settings: Settings,
        workers: Workers,
        *,
        review: bool = True,
        replicated: Replicated | None = None,
    ) -> dict[str, pd.DataFrame]:
        """Return a stage's tables. Its messages quote nothing that is, or may be, withheld."""
        replicated = replicated or Replicated()
        view = partial(self.view, stage, settings=settings, workers=workers, replicated=replicated)
        with discreet_refusals(tables):
            found = trimmed(stage.compute(view(tables)))
        remarks = remarks_table(cast(Iterable[Remark], found.pop("remarks")))
        made = self._typed(found)
        if stage.measure:
            with on_all_threads(workers):
                made |= self._typed(stage.measure(view({**tables, **made}, own=True)))
        if review and stage.review:
            made |= self._typed(stage.review(view({**tables, **made}, own=True)))
        if odd := made.keys() ^ {it.name for it in stage.tables} if review else ():
            raise TypeError(f"{stage.name} made or omitted {sorted(odd)}, against its declaration")
        if not stage.warns_of_closed_periods:
            judged = already_judged(tables, settings, remarks["period"])
            remarks = remarks.assign(warns=remarks["warns"] & ~judged)
        made[stage.remarks.name] = remarks
        if quoting := [it for it in made if "quotes" in made[it] and made[it]["quotes"].count()]:
            disclosure = Disclosure.of({**tables, **made})
            made |= {name: worded(made[name], disclosure) for name in quoting}
        return made

    def review(
        self, stage: Stage, tables: Tables, settings: Settings, workers: Workers
    ) -> dict[str, pd.DataFrame]:
        """Return the tables that examine a stage which has run."""
        assert stage.review is not None
        return self._typed(stage.review(self.view(stage, tables, settings, workers, own=True)))

    def _typed(self, made: Made) -> dict[str, pd.DataFrame]:
        return {name: self.tables[name].of(rows) for name, rows in made.items()}


@dataclass(frozen=True)
class _Replication:
    """What one stage may have of a run's replicates."""

    graph: Graph
    stage: Stage
    tables: Tables
    settings: Settings
    workers: Workers
    replicated: Replicated

    @property
    def draws(self) -> Draws:
        if self.replicated.draws is None:
            panel = Panel.of(self.tables["estimates"])
            totals = self.tables["aggregates"]["total"].unique()
            count = self.settings.uncertainty.replicates or usual_count(
                len({*panel.names, *totals})
            )
            self.replicated.draws = BalancedDraws(count, panel.origin)
        return self.replicated.draws

    def errors(self, stage: str) -> TableErrors:
        if stage not in (self.stage.name, *self.stage.carries):
            raise UndeclaredError(f"{stage} is not among the stages whose errors this one carries")
        kept, stages = self.replicated.errors, list(self.graph.stages)
        if stage not in kept:
            at = [it.name for it in stages].index(stage)
            with on_all_threads(self.workers):
                kept[stage] = self._carried(stages[at])
            wanted = {stage, *(name for later in stages[at + 1 :] for name in later.carries)}
            for name in kept.keys() - wanted:
                del kept[name]
        return trimmed(kept[stage])

    def _carried(self, stage: Stage) -> TableErrors:
        """Carry errors through a stage, unless a caller has supplied its figures in its place."""
        assert stage.carry is not None
        data = self.graph.view(
            stage, self.tables, self.settings, self.workers, True, self.replicated
        )
        main, *others = (table.name for table in stage.tables)
        if main in self.tables and self.tables.keys().isdisjoint(others):
            return TableErrors.as_given(data[main], data.hierarchy, self.draws)
        return stage.carry(data)
