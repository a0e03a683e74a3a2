"""How to derive the aggregates, so that nobody has to list them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trueup.settings.section import Section


class ClassificationSettings(Section):
    """The `inputs.classification` table."""

    columns: tuple[str | tuple[str, ...], ...] = Field(
        (), description="The dimensions to cross: each a column, or nested ones, coarsest first."
    )
    file: Literal["estimates", "aggregates"] = Field(
        "estimates", description="The file that has those columns."
    )
    prefixes: bool | str = Field(
        False, description="Whether series' names are codes that nest, or the column of such codes."
    )
    lengths: tuple[Annotated[int, Field(ge=1)], ...] = Field(
        (), description="The lengths of the prefixes that are totals even without figures."
    )
    total: str | dict[str, str] | None = Field(
        None, description="The label that stands for a whole dimension, or one for each column."
    )
    incomplete: bool | tuple[str, ...] = Field(
        (), description="The totals with an unpublished remainder; `false` if there are none."
    )

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        headings = [heading for levels in self.dimensions for heading in levels]
        labelled = set(self.total) if isinstance(self.total, dict) else set()
        problems = {
            "give columns or prefixes": not headings
            and (self.total or self.incomplete or self.file != "estimates"),
            "each column may be named only once": len(set(headings)) < len(headings),
            "a list of nested columns is empty": () in self.columns,
            "lengths needs prefixes": self.lengths and not self.prefixes,
            "prefixes must name one of the columns that is not nested": self.prefixes
            and (self.coded,) not in self.dimensions,
            "total names a column that is not in columns": labelled - set(headings),
            "incomplete must be a list of totals, or false": self.incomplete is True,
        }
        for problem, found in problems.items():
            if found:
                raise ValueError(f"{problem}.")
        return self

    @property
    def coded(self) -> str | None:
        """The column whose codes nest by their prefixes."""
        return "series" if self.prefixes is True else self.prefixes or None

    @property
    def dimensions(self) -> tuple[tuple[str, ...], ...]:
        """Each dimension's columns. There are none if nothing is to be derived."""
        given = self.columns or ((self.coded,) if self.coded else ())
        return tuple((levels,) if isinstance(levels, str) else levels for levels in given)
