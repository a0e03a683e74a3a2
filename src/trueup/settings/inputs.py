"""Where a project's files are, and how to read those that do not settle it themselves."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from trueup.settings.classification import ClassificationSettings
from trueup.settings.section import Section

_MOST_SKIPPED = 100_000
_MOST_WILDCARDS = 3
_FIELDS = "YyBbmqd"
BACKSLASHES = "In a path, write / for each backslash, or put it in 'single quotes'."


class FileSettings(Section):
    """How to read one file. A bare path stands for a table that gives only `path`."""

    path: str = Field("", description="The file, relative to the project's folder.")
    format: str | None = Field(
        None,
        description="The suffix of the file's format, such as `xlsx`, if its name has another.",
    )
    sheet: str | tuple[str, ...] | None = Field(
        None, description="The workbook's sheet, or its sheets."
    )
    table: str | None = Field(
        None, description="The DuckDB table or view, or the JSON-stat data set."
    )
    encoding: str | None = Field(None, description="The text's encoding, such as `cp1250`.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    period_format: str | None = Field(
        None,
        description="How the periods are written, such as `%Y.%q`, if they are not understood.",
    )
    date_order: Literal["day-first", "month-first"] | None = Field(
        None, description="How to read a date like 01/02/2019."
    )
    year_start: int | None = Field(
        None, ge=1, le=12, description="The first month of a financial year such as 2019/20."
    )
    start: str | None = Field(None, description="The first period, in a file of figures alone.")
    epoch: Literal[1900, 1960] | None = Field(
        None, description="The year that days count from: as in Excel, or as in SAS and Stata."
    )
    missing: tuple[str | int, ...] = Field((), description="Further signs for a missing figure.")
    marks: dict[str, Literal["confidential", "secondary", "missing", "public"]] = Field(
        default_factory=dict, description="What the file's own marks and flags mean."
    )
    dash: Literal["zero", "missing"] | None = Field(
        None, description="What a dash in place of a figure means."
    )
    layout: Literal["long", "periods-down", "periods-across"] | None = Field(
        None, description="Whether a row holds one figure, one period or one series."
    )
    columns: dict[str, str | tuple[str, ...]] = Field(
        default_factory=dict, description="The file's heading, or headings, for each column."
    )
    joiner: str | None = Field(
        None, description="What joins several classification columns into a series' name."
    )
    where: dict[str, str | int | tuple[str | int, ...]] = Field(
        default_factory=dict, description="By heading, the cells of the rows to keep."
    )
    skip_rows: tuple[int, ...] = Field(
        (), description='The numbers of rows to leave out, or runs such as `"30-45"`.'
    )
    skip_columns: tuple[int, ...] = Field(
        (), description="Likewise the columns to leave out, counted from 1."
    )
    frequency: Literal["monthly", "quarterly", "annual"] | None = Field(
        None, description="The length of the periods, where the file leaves it open or mixes them."
    )

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, given: object) -> object:
        return {"path": given} if isinstance(given, str) else given

    @field_validator("path")
    @classmethod
    def _refuse_escapes(cls, path: str) -> str:
        """TOML reads the backslash and `n` of a folder and its `new.csv` as a line break."""
        if any(character < " " for character in path):
            raise ValueError(f"{path!r} has a control character. {BACKSLASHES}")
        return path

    @field_validator("skip_rows", "skip_columns", mode="before")
    @classmethod
    def _spell_out_runs(cls, given: object) -> object:
        if not isinstance(given, list | tuple):
            return given
        numbers: list[object] = []
        for item in given:
            run = re.fullmatch(r"([0-9]{1,7})-([0-9]{1,7})", str(item))
            numbers += range(int(run[1]), int(run[2]) + 1) or [item] if run else [item]
            if len(numbers) > _MOST_SKIPPED:
                raise ValueError(f"at most {_MOST_SKIPPED:,} can be left out. Remove them instead.")
        return numbers

    @field_validator("period_format")
    @classmethod
    def _require_a_year(cls, given: str | None) -> str | None:
        fields = [
            it or "%" for it in re.findall(r"%(.?)", "%Y" if given is None else given) if it != "*"
        ]
        if (given or "").count("%*") > _MOST_WILDCARDS:
            raise ValueError(f"{given!r} has over {_MOST_WILDCARDS} of %*. Spell out the rest.")
        if not re.fullmatch(r"[Yy](?:[Bbm]d?|q)?", "".join(sorted(fields, key=_FIELDS.find))):
            raise ValueError(
                f"{given!r} must have %Y or %y, and may have %q for a quarter, %m or %b for a "
                "month, %d beside a month, and %* for any text."
            )
        return given


class ReturnsSettings(FileSettings):
    """How to read unit-level returns, and to estimate from them."""

    estimator: Literal["separate-ratio", "combined-ratio", "matched-pairs", "expansion"] = Field(
        "separate-ratio", description="How the sample is raised to the population."
    )
    absent: Literal["zero", "missing"] | None = Field(
        None, description="What it means that a unit has no row for a series of its stratum."
    )

    @model_validator(mode="after")
    def _refuse_reshaping(self) -> Self:
        several = any(not isinstance(heading, str) for heading in self.columns.values())
        skips = self.where or self.skip_rows or self.skip_columns
        if several or skips or self.layout not in (None, "long"):
            raise ValueError(
                "returns have one row for each unit, series and period, and one column for each "
                "of these. Remove layout, where, skip_rows, skip_columns and lists of columns."
            )
        return self

    def heading(self, column: str) -> str:
        """Return what the file calls a column."""
        return str(self.columns.get(column, column))


class InputSettings(Section):
    """The `inputs` section."""

    estimates: FileSettings = Field(FileSettings(), description="The survey's estimates.")
    benchmarks: FileSettings = Field(FileSettings(), description="The benchmarks, if any.")
    aggregates: FileSettings = Field(FileSettings(), description="The classification, if any.")
    returns: ReturnsSettings = Field(
        ReturnsSettings(), description="Unit-level returns, to estimate from."
    )
    strata: FileSettings = Field(FileSettings(), description="The population behind the returns.")
    rotation_groups: FileSettings = Field(
        FileSettings(), description="Each rotation group's own estimates, if any."
    )
    design_covariances: FileSettings = Field(
        FileSettings(), description="Sampling covariances over time and between series, if any."
    )
    compositions: FileSettings = Field(
        FileSettings(), description="The series that are shares of one whole, if any."
    )
    corrections: FileSettings = Field(
        FileSettings(), description="Figures that are replaced, scaled or accepted, if any."
    )
    labels: FileSettings = Field(FileSettings(), description="The series' titles, if any.")
    deflators: FileSettings = Field(FileSettings(), description="Price indices, if any.")
    covariates: FileSettings = Field(
        FileSettings(), description="Related series, such as tax records, if any."
    )
    inherited: FileSettings = Field(
        FileSettings(), description="Another system's last figures, to follow on from."
    )
    classification: ClassificationSettings = Field(
        ClassificationSettings(), description="How to derive aggregates from columns or codes."
    )

    def path(self, kind: str) -> str:
        """Return the name of one kind of file: by default, the kind with `.csv`."""
        file: FileSettings = getattr(self, kind)
        return file.path or f"{kind}.csv"
