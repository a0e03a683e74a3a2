"""The inputs of a release, and the tables that each carries."""

from trueup.stages.data.corrections import CORRECTIONS
from trueup.stages.data.earlier import EARLIER_AGGREGATES, EARLIER_CELLS
from trueup.stages.data.holidays import HOLIDAYS
from trueup.stages.data.previous import LAST_BENCHMARKS, LAST_RELEASE
from trueup.stages.data.tables import CELL, TableSpec
from trueup.stages.graph import Node

SECTIONS = ("inputs", "revision", "calendars")
"""They are read in one step, so all depend on the same settings."""

INPUTS = (
    Node(
        name="estimates",
        description="The survey's estimates and design up to the release, with hashed files.",
        sections=SECTIONS,
        tables=(
            TableSpec(
                "estimates",
                "The survey's rows as they were understood, and corrected.",
                f"{CELL} value se alterability file:str row:int",
                keys="series period",
                cells="own series",
                private="contributors largest second",
            ),
            TableSpec(
                "design_covariances",
                "Sampling covariances of a series with another, some periods earlier.",
                "series:str other:str period:str lag:int covariance",
                keys="series period other lag",
                cells="own series",
            ),
            TableSpec(
                "rotation_groups",
                "Each rotation group's own estimate, and the interview that it was on.",
                f"{CELL} group:str wave:int value",
                keys="series period group",
                cells="own series",
            ),
            TableSpec(
                "compositions",
                "The parts of each composition.",
                "composition:str part:str",
                keys="composition part",
                cells="published",
            ),
            CORRECTIONS,
            HOLIDAYS,
            TableSpec(
                "labels",
                "Each series' title, with any further columns that were given.",
                "series:str title:str unit:str order",
                keys="series",
                cells="published",
            ),
            TableSpec(
                "deflators",
                "Each series' price index.",
                f"{CELL} value",
                keys="series period",
                cells="published",
            ),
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
            TableSpec(
                "previous",
                "The release that the revision policy followed on from.",
                "release:str model:str",
                cells="published",
            ),
        ),
    ),
    Node(
        name="benchmarks",
        description="The benchmarks that end by the release, with a hashed copy of their file.",
        sections=SECTIONS,
        tables=(
            TableSpec(
                "benchmarks",
                "The benchmarks that were available, as they were understood.",
                f"{CELL} value se alterability file:str row:int",
                keys="series period",
                cells="own series",
            ),
        ),
    ),
    Node(
        name="aggregates",
        description="The classification, with a hashed copy of its file.",
        sections=SECTIONS,
        tables=(
            TableSpec(
                "aggregates",
                "The classification: each part of each breakdown of each total.",
                "total:str part:str by:str weight file:str row:int",
                keys="total by part",
                cells="published",
            ),
        ),
    ),
)
