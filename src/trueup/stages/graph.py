"""What a stage is, and the one runner of stages."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import pandas as pd

from trueup.confidentiality import Disclosure, discreet_refusals, worded
from trueup.settings import Settings
from trueup.stages.data.links import with_links
from trueup.stages.data.remarks import REMARKS, Remark, remarks_table
from trueup.stages.data.tables import Made, Tables, TableSpec
from trueup.stages.data.view import ReleaseData, declared_settings
from trueup.stages.execution.memory import trimmed
from trueup.stages.execution.workers import Workers


@dataclass(frozen=True, kw_only=True, eq=False)
class Node:
    """An input or a stage: the `sections` of the settings that it reads, and its `tables`.

    The first table is its main one. Each node also has one called `<name>_remarks`.
    """

    name: str
    description: str
    sections: tuple[str, ...]
    tables: tuple[TableSpec, ...]

    @cached_property
    def remarks(self) -> TableSpec:
        """Its table of remarks."""
        return replace(REMARKS, name=f"{self.name}_remarks")


@dataclass(frozen=True, kw_only=True, eq=False)
class Stage(Node):
    """One step of a release: a pure function, `compute`, of the tables that it `reads`.

    Among those, `remarks` stands for every earlier stage's. `review` makes any further tables that
    decide no figure, and may also read the stage's own. One that reads `linked` sees the survey and
    its benchmarks without their breaks.
    """

    reads: str
    compute: Callable[[ReleaseData], Made]
    review: Callable[[ReleaseData], Made] | None = None


@dataclass(frozen=True)
class Graph:
    """The inputs and stages of a release, in order."""

    inputs: Sequence[Node]
    stages: Sequence[Stage]

    @cached_property
    def nodes(self) -> dict[str, Node]:
        """The inputs and then the stages, by name."""
        return {node.name: node for node in (*self.inputs, *self.stages)}

    @cached_property
    def tables(self) -> dict[str, TableSpec]:
        """Every table, by name."""
        return {it.name: it for node in self.nodes.values() for it in (*node.tables, node.remarks)}

    def reads(self, stage: Stage) -> dict[str, TableSpec]:
        """Return the tables that a stage reads."""
        names = stage.reads.split()
        if "remarks" in names:
            earlier = self.stages[: [it.name for it in self.stages].index(stage.name)]
            names = [*(it for it in names if it != "remarks"), *(it.remarks.name for it in earlier)]
        return {name: self.tables[name] for name in names}

    def needs(self, stage: Stage) -> list[str]:
        """Name the inputs and stages whose tables a stage reads."""
        read = self.reads(stage)
        return [
            name
            for name, node in self.nodes.items()
            if any(it.name in read for it in (*node.tables, node.remarks))
        ]

    def view(
        self, stage: Stage, tables: Tables, settings: Settings, workers: Workers, own: bool = False
    ) -> ReleaseData:
        """Return what a stage may see; with `own`, what its review may."""
        declared = self.reads(stage) | {it.name: it for it in stage.tables if own}
        if "linked" in self.reads(stage):
            tables = with_links(tables)
        return ReleaseData(tables, declared, declared_settings(settings, stage.sections), workers)

    def run(
        self,
        tables: Tables,
        settings: Settings,
        workers: Workers,
        *,
        until: str | None = None,
        only: Collection[str] | None = None,
        review: bool = True,
    ) -> dict[str, pd.DataFrame]:
        """Run all the stages, those up to one, or only some. Return every table."""
        made = dict(tables)
        for stage in self.stages:
            if only is None or stage.name in only:
                made |= self.run_stage(stage, made, settings, workers, review=review)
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
    ) -> dict[str, pd.DataFrame]:
        """Return a stage's tables. Its messages quote nothing that is, or may be, withheld."""
        with discreet_refusals(tables):
            found = trimmed(stage.compute(self.view(stage, tables, settings, workers)))
        remarks = remarks_table(cast(Iterable[Remark], found.pop("remarks")))
        made = self._typed(found)
        if review and stage.review:
            made |= self.review(stage, {**tables, **made}, settings, workers)
        if odd := made.keys() ^ {it.name for it in stage.tables} if review else ():
            raise TypeError(f"{stage.name} made or omitted {sorted(odd)}, against its declaration")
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
