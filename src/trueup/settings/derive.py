"""Settings for what is worked out from the published figures, and how they are presented."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trueup.periods import MONTHLY, parse_span
from trueup.settings.section import Section, SeriesSection


def _one_year(given: str | int) -> str:
    try:
        first, last = parse_span(str(given), MONTHLY)
    except ValueError:
        first = last = 0
    if last - first != MONTHLY - 1:
        raise ValueError(f"{given!r} is not one year. Write it as 2019 or 2019-07/2020-06.")
    return str(given)


class Ratio(Section):
    """One series over another."""

    of: str = Field(description="The series above the line.")
    to: str = Field(description="The series below it.")


class DeriveSettings(Section):
    """The `derive` section."""

    spans: tuple[Literal["quarter", "year", "three-months"], ...] = Field(
        (), description="The spans to sum or average over, by each series' `benchmark.kind`."
    )
    ratios: dict[str, Ratio] = Field(default_factory=dict, description="Ratios, by name.")
    reference: Annotated[str | int, AfterValidator(_one_year)] | None = Field(
        None, description="The year of indices and volumes, as `2019` or `2019-07/2020-06`."
    )
    year_start: int | None = Field(
        None,
        ge=1,
        le=12,
        description="A year's first month or quarter; by default, the reference's.",
    )
    contributions: bool = Field(False, description="Give each part's share in its totals' growth.")
    contributions_to: tuple[str, ...] = Field(
        (), description="Totals to whose growth every series below them has a contribution."
    )


class NowcastSettings(SeriesSection):
    """The `nowcast` section."""

    periods: int = Field(
        0, ge=0, le=12, description="Estimate and publish a series that is at most this late."
    )


class MarkSettings(Section):
    """The `marks` section."""

    provisional: int = Field(1, ge=0, description="This many latest periods are marked `p`.")
    revised: float = Field(
        0.001, ge=0, description="A figure that moved by over this share of itself is marked `r`."
    )
    unreliable: float = Field(0.25, gt=0, description="A figure with a higher CV is marked `u`.")


class PublicationSettings(Section):
    """The `publication` section."""

    title: str = Field(
        "Statistical release",
        description="The survey's name, which heads all that is published.",
    )
    headline: str | None = Field(
        None,
        description="The series, rate or ratio that leads, if not the largest total.",
    )
    office: str = Field("", description="Who publishes it.")
    contact: str = Field("", description="Whom its readers may ask.")
    notes: tuple[str, ...] = Field((), description="Notes of your own.")
    tables: tuple[str, ...] | None = Field(
        None, description="The workbook's tables, in order; by default, all but `forecasts`."
    )
    decimals: int | None = Field(
        None, ge=0, le=10, description="The levels' decimals; by default, to suit each series."
    )
    dataflow: str = Field(
        "TRUEUP:RELEASE(1.0)",
        pattern=r"^[\w.@$-]+:[\w@$-]+\([\w.+-]+\)$",
        description="The SDMX export's dataflow.",
    )
    dimensions: tuple[str, ...] = Field(
        (), description="Columns of the labels that stand for `SERIES` in that export."
    )
