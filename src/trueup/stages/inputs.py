"""The inputs of a release, and the tables that each carries."""

from trueup.inputs.kinds import MAIN, OPTIONAL
from trueup.inputs.kinds.spec import InputSpec
from trueup.inputs.layouts.columns import CONTRIBUTORS
from trueup.stages.data.corrections import CORRECTIONS
from trueup.stages.data.earlier import EARLIER_AGGREGATES, EARLIER_CELLS
from trueup.stages.data.holidays import HOLIDAYS
from trueup.stages.data.previous import LAST_BENCHMARKS, LAST_RELEASE, PREVIOUS
from trueup.stages.data.tables import CELL, TableSpec
from trueup.stages.graph import Node

SECTIONS = ("inputs", "revision", "calendars")
"""They are read in one step, so all depend on the same settings."""


def _stored(spec: InputSpec) -> TableSpec:
    return TableSpec(
        spec.name,
        spec.description,
        spec.columns,
        keys=spec.keys,
        cells="own series" if spec.of_survey else "published",
        private=" ".join(column for column in CONTRIBUTORS if column in spec.layout.names),
        private_where=spec.private_where,
    )


INPUTS = (
    Node(
        name="estimates",
        description="The survey's estimates and design up to the release, with hashed files.",
        sections=SECTIONS,
        tables=(
            _stored(MAIN["estimates"]),
            *(_stored(spec) for spec in OPTIONAL.values() if spec.columns),
            CORRECTIONS,
            HOLIDAYS,
            TableSpec(
                "largest_units",
                "The ten largest returns of each figure, by numbers that stand for the units. It "
                "is kept only if a rule of disclosure is set.",
                f"{CELL} unit:int value",
                keys="series period unit",
                private="unit value",
            ),
            TableSpec(
                "marked_totals",
                "The marks of confidentiality on totals that have no estimates of their own.",
                f"{CELL} confidential:bool disclosure:str",
                keys="series period",
                cells="published",
            ),
            EARLIER_CELLS,
            EARLIER_AGGREGATES,
            LAST_RELEASE,
            LAST_BENCHMARKS,
            PREVIOUS,
        ),
    ),
    Node(
        name="benchmarks",
        description="The benchmarks that end by the release, with a hashed copy of their file.",
        sections=SECTIONS,
        tables=(_stored(MAIN["benchmarks"]),),
    ),
    Node(
        name="aggregates",
        description="The classification, with a hashed copy of its file.",
        sections=SECTIONS,
        tables=(_stored(MAIN["aggregates"]),),
    ),
)
