"""Where a project's files are, and how to read those that do not settle it themselves."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from trueup.settings.classification import ClassificationSettings
from trueup.settings.section import Section

BACKSLASHES = "In a path, write / for each backslash, or put it in 'single quotes'."


class FileSettings(Section):
    """How to read one file. A bare path stands for a table that gives only `path`."""

    path: str = Field("", description="The file, relative to the project's folder.")
    sheet: str | tuple[str, ...] | None = Field(
        None, description="The workbook's sheet, or its sheets."
    )
    table: str | None = Field(
        None, description="The DuckDB table or view, or the JSON-stat data set."
    )
    encoding: str | None = Field(None, description="The text's encoding, such as `cp1250`.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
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
    skip_rows: tuple[int, ...] = Field((), description="The numbers of rows to leave out.")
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
        if several or self.layout not in (None, "long") or self.where or self.skip_rows:
            raise ValueError(
                "returns have one row for each unit, series and period, and one column for each "
                "of these. Remove layout, where, skip_rows and lists of columns."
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
