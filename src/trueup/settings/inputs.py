"""Where a project's files are, and how to read those that do not settle it themselves."""

from typing import Literal

from pydantic import Field, model_validator

from trueup.settings.section import Section


class FileSettings(Section):
    """How to read one file. A bare path stands for a table that gives only `path`."""

    path: str = Field("", description="The file, relative to the project's folder.")
    sheet: str | tuple[str, ...] | None = Field(
        None, description="The workbook's sheet, or its sheets."
    )
    table: str | None = Field(None, description="The table or view in a DuckDB file.")
    encoding: str | None = Field(None, description="The text's encoding, such as `cp1250`.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    date_order: Literal["day-first", "month-first"] | None = Field(
        None, description="How to read a date like 01/02/2019."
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


class InputSettings(Section):
    """The `inputs` section."""

    estimates: FileSettings = Field(FileSettings(), description="The survey's estimates.")
    benchmarks: FileSettings = Field(FileSettings(), description="The benchmarks, if any.")
    aggregates: FileSettings = Field(FileSettings(), description="The classification, if any.")

    def path(self, kind: str) -> str:
        """Return the name of one kind of file: by default, the kind with `.csv`."""
        file: FileSettings = getattr(self, kind)
        return file.path or f"{kind}.csv"
