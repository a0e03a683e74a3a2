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
