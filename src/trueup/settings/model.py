"""Settings for the structural models."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, model_validator

from trueup.core.rotation.patterns import Pattern
from trueup.settings.effects import Event, Intervention, OpenSpan, PeriodText
from trueup.settings.section import Section, SeriesSection, suggestion


def _pattern(text: str) -> str:
    Pattern.parse(text)
    return text


Correlation = Annotated[float, Field(ge=-1, le=1)]
ErrorOrder = Annotated[
    tuple[Annotated[int, Field(ge=0, le=12)], ...], Field(min_length=2, max_length=4)
]
Variance = Literal["irregular", "seasonal", "level", "slope"]
Seasons = Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(min_length=1)]
CalendarEffect = Literal["trading-day", "working-day", "leap-year", "easter"]
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
OF_SAMPLING = (
    *("error_ar", "error_orders", "error_ma", "error_seasonal_ar", "error_seasonal_ma", "rotation"),
    *("unit_correlation", "cluster_share", "cluster_correlation", "smooth_se", "pooling", "smooth"),
    "forecast_periods",
)
"""The settings that concern the signal alone."""


class Variances(Section):
    """Variances to hold fixed, on the scale that is modelled."""

    irregular: NonNegativeFloat | None = Field(None, description="The irregular's variance.")
    level: NonNegativeFloat | None = Field(None, description="The variance of the level's shocks.")
    slope: NonNegativeFloat | None = Field(None, description="The variance of the slope's shocks.")
    seasonal: NonNegativeFloat | None = Field(
        None, description="The variance of the seasonal's shocks."
    )

    def fixed(self) -> dict[str, float]:
        """Return those that are set."""
        return {name: value for name, value in vars(self).items() if value is not None}


class ModelSettings(SeriesSection):
    """The `model` section."""

    transform: Literal["auto", "log", "none"] = Field(
        "auto", description="The scale that is modelled. With fixed `variances`, `auto` is `none`."
    )
    trend: Literal["linear", "level", "smooth", "drift"] = Field(
        "linear",
        description="`linear` has a moving level and slope, `level` no slope, `smooth` only a "
        "moving slope, and `drift` a fixed slope.",
    )
    seasonal: Literal["auto", "dummy", "trigonometric", "harrison-stevens", "none"] = Field(
        "auto", description="The seasonal's form. `auto` is `trigonometric` or `none`, by test."
    )
    harmonics: tuple[Annotated[int, Field(ge=1, le=6)], ...] = Field(
        (), description="The cycles a year that a trigonometric seasonal keeps; by default, all."
    )
    calendar: Literal["auto"] | bool | tuple[CalendarEffect, ...] = Field(
        "auto",
        description="`auto` keeps the calendar effects that lower AIC. `true` keeps trading day, "
        "leap year and Easter, and a list keeps those that it names.",
    )
    holidays: str | None = Field(
        None,
        description="A country or region, such as `DE` or `DE-BY`, whose working days, bridge "
        "days and moving holidays are calendar effects.",
    )
    stock_day: int | None = Field(
        None,
        ge=1,
        le=31,
        description="For a stock, the day of the month on which it is counted; 31 is the last. "
        "Calendar effects then follow that day.",
    )
    events: dict[str, Event] = Field(
        default_factory=dict,
        description="Further calendar effects: by name, `{ dates = [...], days = [-10, -1] }`.",
    )
    calendar_regressors: dict[str, dict[PeriodText, float]] = Field(
        default_factory=dict, description="Like `regressors`, but removed with the calendar."
    )
    outliers: Literal["auto"] | bool = Field(
        "auto", description="Search for additive outliers, level shifts and temporary changes."
    )
    outlier_threshold: float | None = Field(
        None, ge=2, description="The t-value that makes an outlier; by default about 4."
    )
    outlier_span: OpenSpan | None = Field(
        None, description="Where outliers are searched for, as in `2015-01/`; by default, all over."
    )
    not_outliers: tuple[PeriodText, ...] = Field(
        (), description="Periods in which the search may put no outlier."
    )
    span: OpenSpan | None = Field(
        None,
        description="The periods from which the form, variances and calendar effects are "
        "estimated, as in `2010-01/2019-12`. The model then serves all periods.",
    )
    interventions: tuple[Intervention, ...] = Field(
        (), description="Known breaks and shocks, each a `kind`, a `period` and a ramp's `end`."
    )
    regressors: dict[str, dict[PeriodText, float]] = Field(
        default_factory=dict, description="Further regressors: by name, a value for each period."
    )
    coefficients: dict[str, float] = Field(
        default_factory=dict,
        description="Coefficients to hold fixed, by the name of a regressor, an event or a listed "
        'calendar effect, or as in `"level-shift 2020-04"`. It needs `transform`.',
    )
    error_ar: Literal["auto", "search"] | tuple[float, ...] = Field(
        "auto",
        description="The survey error's autoregressive coefficients. `auto` is one, pooled over "
        "series, unless another part of the error is given. `search` estimates each of "
        "`error_orders` from the series alone, and keeps the one with the lowest BIC.",
    )
    error_orders: tuple[ErrorOrder, ...] = Field(
        (),
        description="The orders to search: `[ar, ma]` or `[ar, ma, seasonal_ar, seasonal_ma]`.",
    )
    error_ma: Literal["auto"] | tuple[float, ...] = Field(
        "auto", description="The survey error's moving-average coefficients. `auto` is none."
    )
    error_seasonal_ar: tuple[float, ...] = Field(
        (), description="The survey error's autoregressive coefficients at lags of whole years."
    )
    error_seasonal_ma: tuple[float, ...] = Field(
        (), description="The survey error's moving-average coefficients at lags of whole years."
    )
    rotation: Annotated[str, AfterValidator(_pattern)] | None = Field(
        None,
        description="The periods that a unit is in and out of the sample, such as `4-8-4`. With "
        "`unit_correlation` it gives the survey error's autocorrelation.",
    )
    unit_correlation: (
        Correlation | Annotated[tuple[Correlation, ...], Field(min_length=1)] | None
    ) = Field(
        None,
        description="The correlation of a unit's values one period apart, which decays "
        "geometrically. Or a list from lag 1, whose last value holds for longer lags.",
    )
    cluster_share: float = Field(
        0.0,
        ge=0,
        le=1,
        description="The share of the sampling variance due to primary units, which do not rotate.",
    )
    cluster_correlation: float | None = Field(
        None,
        gt=-1,
        lt=1,
        description="The correlation of a primary unit's effects one period apart.",
    )
    smooth_se: Literal["auto"] | bool = Field(
        "auto",
        description="Average the standard errors, or in logs the CVs, over two years to each "
        "side. `auto` does so unless `transform` is `none`, and then only if as they are they "
        "would shift the level.",
    )
    variances: Variances = Field(
        Variances(), description="Fixes any of `irregular`, `level`, `slope` and `seasonal`."
    )
    periodic: (
        Literal["auto", "none"] | Variance | Annotated[tuple[Variance, ...], Field(min_length=1)]
    ) = Field(
        "auto",
        description="The variance, or variances, that differ in `volatile_seasons`. `auto` is "
        "`irregular`, `seasonal` or `none`, by test.",
    )
    volatile_seasons: Literal["auto", "search", "all"] | Seasons = Field(
        "auto",
        description="The months or quarters with variances of their own, such as `[8]`. `auto` is "
        "the most volatile one. `search` chooses a set, quiet seasons included, by AIC.",
    )
    pooling: Literal["auto", "none"] = Field(
        "auto",
        description="`auto` lets a total's series share movements. `none` models each alone.",
    )
    smooth: bool = Field(
        True, description="`false` keeps the survey's own figures and errors as the signal."
    )
    filter: Literal["auto", "square-root"] = Field(
        "auto",
        description="`auto` is the ordinary Kalman filter, and the slower square-root one where "
        "rounding defeats that.",
    )
    forecast_periods: int | None = Field(
        None, ge=0, le=120, description="How far the signal is forecast; by default a year."
    )

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        absent = {
            "slope": self.trend in ("level", "drift"),
            "level": self.trend == "smooth",
            "seasonal": self.seasonal == "none",
        }
        for name, value in self.variances.fixed().items():
            if value and absent.get(name):
                part = "seasonal" if name == "seasonal" else "trend"
                raise ValueError(
                    f"variances.{name} is set, but {part} = {getattr(self, part)!r} has no such "
                    f"variance. Remove it or choose another {part}."
                )
        for name in self.periodic_variances:
            if absent.get(name):
                raise ValueError(
                    f"periodic names {name}, but the model has no such variance. Remove it."
                )
        if self.harmonics and "seasonal" in self.periodic_variances:
            raise ValueError("periodic = 'seasonal' needs every harmonic. Remove harmonics.")
        if self.periodic == "none" and self.volatile_seasons != "auto":
            raise ValueError("volatile_seasons is set, but periodic is 'none'. Remove one.")
        if self.harmonics and self.seasonal not in ("auto", "trigonometric"):
            raise ValueError("harmonics needs seasonal = 'trigonometric'. Set that or remove it.")
        searched = self.error_ar == "search"
        if self.error_orders and not searched:
            raise ValueError("error_orders needs error_ar = 'search'. Set that or remove it.")
        if searched and (
            self.error_ma != "auto" or self.error_seasonal_ar + self.error_seasonal_ma
        ):
            raise ValueError("error_ar = 'search' estimates every coefficient. Remove the others.")
        if self.outlier_threshold is not None and not self.outliers:
            raise ValueError("outlier_threshold is set, but outliers is false. Remove one.")
        return self

    @model_validator(mode="after")
    def _refuse_unclear_effects(self) -> Self:
        names = [*self.regressors, *self.calendar_regressors, *self.events]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two regressors or events are called {twice[0]}. Rename one.")
        if self.coefficients and self.transform == "auto":
            raise ValueError("coefficients have a meaning only on a known scale. Set transform.")
        names += [
            f"{it.kind} {it.period}" for it in self.interventions if not it.kind.endswith("break")
        ]
        for kind in self.listed_calendar:
            names += WEEKDAYS if kind == "trading-day" else [kind]
        for name in self.coefficients:
            if name not in names:
                hint = suggestion(name, names) if names else "Declare it first."
                raise ValueError(f"coefficients names {name}, which is not declared. {hint}")
        return self

    @model_validator(mode="after")
    def _refuse_half_a_design(self) -> Self:
        if self.rotation is None and (self.unit_correlation is not None or self.cluster_share):
            name = "cluster_share" if self.unit_correlation is None else "unit_correlation"
            raise ValueError(f"{name} needs a rotation pattern. Set rotation, such as '4-8-4'.")
        if self.cluster_share and self.cluster_correlation is None:
            raise ValueError("cluster_share needs cluster_correlation. Set both or neither.")
        if self.cluster_correlation is not None and "cluster_share" not in self.model_fields_set:
            raise ValueError("cluster_correlation needs cluster_share. Set both or neither.")
        return self

    @property
    def survey_breaks(self) -> list[Intervention]:
        """The interventions that concern the survey."""
        return [it for it in self.interventions if it.kind == "survey-break"]

    @property
    def listed_calendar(self) -> tuple[str, ...]:
        """The calendar effects that are kept whatever the evidence."""
        if self.calendar is True:
            return ("trading-day", "leap-year", "easter")
        return self.calendar if isinstance(self.calendar, tuple) else ()

    @property
    def periodic_variances(self) -> tuple[str, ...]:
        """The variances that must depend on the season."""
        if isinstance(self.periodic, tuple):
            return tuple(sorted(set(self.periodic)))
        return () if self.periodic in ("auto", "none") else (self.periodic,)

    @property
    def leaves_error_open(self) -> bool:
        """Whether nothing of the survey error's process is given or to be searched for."""
        given = (
            self.error_seasonal_ar or self.error_seasonal_ma or self.error_ma not in ("auto", ())
        )
        return self.error_ar == "auto" and not given

    @property
    def pools(self) -> bool:
        """Whether the series may take a signal that it shares with others."""
        return self.smooth and self.pooling == "auto"

    @property
    def scale(self) -> str:
        """The transform, given that fixed variances have a meaning only on a known scale."""
        sized = any(self.variances.fixed().values())
        return "none" if self.transform == "auto" and sized else self.transform
