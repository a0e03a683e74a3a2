"""What an analyst can declare of a series: interventions, events and spans."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from trueup.errors import InputError
from trueup.periods import parse_period, parse_span
from trueup.settings.section import Section


def _month_or_quarter(text: str) -> str:
    try:
        if parse_period(text).frequency > 1:
            return text
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a period. Write a month as 2019-03 or a quarter as 2019-Q1.")


def _closed(text: str) -> str:
    first, slash, last = text.partition("/")
    return f"{first or '0000'}/{last or '9999'}" if slash else text


def _open_span(text: str) -> str:
    try:
        parse_span(_closed(text), 12)
    except ValueError:
        raise ValueError(
            f"{text!r} is not a span. Write 2010-01/2019-12, or leave out one end, as in 2010-01/."
        ) from None
    return text


def ordinals_of(span: str | None, frequency: int, setting: str) -> range:
    """Return the ordinals of a span whose ends may be open."""
    try:
        first, last = parse_span(_closed(span or "/"), frequency)
    except ValueError as error:
        raise InputError(f"{setting}: {error}. Write it like 2010-Q1/2019-Q4.") from None
    return range(first, last + 1)


PeriodText = Annotated[str, AfterValidator(_month_or_quarter)]
OpenSpan = Annotated[str, AfterValidator(_open_span)]
Days = Annotated[int, Field(ge=-183, le=183)]


class ParallelRun(Section):
    """What running an old and a new design side by side has shown, if anything."""

    ratio: float | None = Field(
        None, gt=0, description="The new figure over the old, from a parallel run."
    )
    se: float | None = Field(None, ge=0, description="That ratio's standard error.")

    @model_validator(mode="after")
    def _refuse_a_lone_error(self) -> Self:
        if self.se is not None and self.ratio is None:
            raise ValueError("se is that of a ratio. Give the ratio, or remove it.")
        return self


class BenchmarkBreak(ParallelRun):
    """A change in how the benchmarks are made."""

    period: Annotated[str, Field(pattern=r"^\d{4}(-(0[1-9]|1[0-2])|-Q[1-4])?$")] = Field(
        description="The year or period from which they are on the new basis."
    )


class Intervention(ParallelRun):
    """A known break or shock."""

    kind: Literal[
        "additive-outlier",
        "level-shift",
        "temporary-change",
        "ramp",
        "seasonal-break",
        "survey-break",
    ] = Field(
        description="Whether the effect lasts one period, stays, dies away, builds up evenly, is "
        "a new seasonal pattern, or is a change in the survey and not in what it measures."
    )
    period: PeriodText = Field(
        description="The period in which it begins. For a ramp, the last at the old level."
    )
    end: PeriodText | None = Field(None, description="A ramp's first period at the new level.")

    @model_validator(mode="after")
    def _refuse_a_wrong_end(self) -> Self:
        if (self.kind == "ramp") != (self.end is not None):
            raise ValueError("a ramp needs an end, and no other kind has one. Add or remove end.")
        if self.ratio is not None and self.kind != "survey-break":
            raise ValueError("only a survey-break has a ratio. Use coefficients for another kind.")
        if self.end is not None and self.end <= self.period:
            raise ValueError(f"the ramp from {self.period} ends at {self.end}. Put its end later.")
        return self


class Event(Section):
    """Something that happens on known dates."""

    dates: tuple[date, ...] = Field(min_length=1, description="Its dates, as in 2024-05-05.")
    days: tuple[Days, Days] = Field(
        (0, 0), description="The first and last day of its effect, counted from each date."
    )

    @model_validator(mode="after")
    def _refuse_a_backward_window(self) -> Self:
        if self.days[0] > self.days[1]:
            raise ValueError(f"days is {list(self.days)}. Put the earlier day first.")
        return self
