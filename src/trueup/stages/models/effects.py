"""From the user's settings to a series' regressors, and to where its outliers may lie."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import lru_cache

import numpy as np

from trueup.core.calendars import Calendar
from trueup.core.models.effects import Effect, working_day
from trueup.core.models.holidays import event_effect, offered_effects
from trueup.core.models.outliers import OutlierSearch
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.periods import format_period, parse_period
from trueup.settings.effects import ordinals_of
from trueup.settings.model import ModelSettings
from trueup.stages.data.holidays import AHEAD, national_calendar

OWN_VALUES = ("regressor", "calendar-regressor", "event")
"""The kinds of effect whose values the user gives."""


def calendar_menu(survey: Survey, settings: ModelSettings) -> tuple[Effect, ...]:
    """Return every calendar effect that the series could have, the working-day contrast last."""
    calendar, year = survey.calendar, survey.frequency
    if settings.holidays:
        first, last = survey.origin // year, (survey.origin + len(survey.values) - 1) // year
        if not (calendar and calendar.first <= first and last <= calendar.last):
            calendar = national_calendar(settings.holidays, first, last)
    return _menu(calendar if settings.holidays else None, year, settings.stock_day)


@lru_cache(maxsize=64)
def _menu(calendar: Calendar | None, frequency: int, stock_day: int | None) -> tuple[Effect, ...]:
    offered = offered_effects(calendar, frequency, stock_day)
    return (*offered, working_day(offered[:6]))


def open_calendar(survey: Survey, settings: ModelSettings) -> tuple[Effect, ...]:
    """Return the calendar effects that the evidence is to choose among."""
    if not settings.calendar:
        return ()
    menu = calendar_menu(survey, settings)[:-1]
    return tuple(
        effect for effect in menu if settings.calendar == "auto" or effect.kind == "holiday"
    )


def declared_effects(name: str, survey: Survey, settings: ModelSettings) -> tuple[Effect, ...]:
    """Return the effects that the settings ask for, with any coefficient that they give."""
    return tuple(
        replace(effect, automatic=False, coefficient=settings.coefficients.get(key))
        for key, effect in _declared(name, survey, settings)
    )


def outlier_search(survey: Survey, settings: ModelSettings) -> OutlierSearch | None:
    """Return the search for outliers, unless there is to be none."""
    if not settings.outliers:
        return None
    return OutlierSearch(
        settings.outlier_threshold,
        ordinals_of(settings.outlier_span, survey.frequency, "model.outlier_span"),
        frozenset(_ordinal(period, survey, "not_outliers") for period in settings.not_outliers),
    )


def varies(effect: Effect, survey: Survey) -> bool:
    """Say whether an effect shows in a series' estimates."""
    column = effect.column(survey.origin, len(survey.values), survey.frequency)
    return bool(np.ptp(column[survey.observed]) > 0)


def describe(effect: Effect, frequency: int) -> str:
    """Name an effect for the user."""
    if effect.period is not None:
        return f"the {effect.kind} at {format_period(effect.period, frequency)}"
    return f"the {effect.kind} {effect.name}" if effect.kind in OWN_VALUES else effect.kind


def _declared(name: str, survey: Survey, settings: ModelSettings) -> Iterator[tuple[str, Effect]]:
    """Yield each effect with its name in `coefficients`."""
    for kind in settings.listed_calendar:
        for effect in calendar_menu(survey, settings):
            if effect.kind == kind:
                yield effect.name.split()[-1] if kind == "trading-day" else kind, effect
    for intervention in settings.interventions:
        if intervention.kind == "survey-break":
            continue
        period, labels = _ordinal(intervention.period, survey, "interventions"), [""]
        if intervention.end is not None:
            labels = [str(_ordinal(intervention.end, survey, "interventions") - period)]
        elif intervention.kind == "seasonal-break":
            if period <= survey.origin:  # There is no earlier pattern to break from.
                continue
            labels = [str(season) for season in range(survey.frequency - 1)]
        # One that is shared by many series, or is still to come, may lie outside this one.
        for effect in (Effect(intervention.kind, label, period) for label in labels):
            if (period >= survey.origin or intervention.end) and varies(effect, survey):
                yield f"{intervention.kind} {intervention.period}", effect
    for title, event in settings.events.items():
        days = tuple(sorted({(day - date(1970, 1, 1)).days for day in event.dates}))
        effect = event_effect(title, days, event.days, survey.frequency, settings.stock_day)
        if missing := _first_missing(effect, survey):
            raise InputError(
                f"model.events.{title} comes every year, but has no date in {missing[:4]}, which "
                f"is a year of {name}. Give its date in every year."
            )
        if varies(effect, survey):
            yield title, _near(effect, survey)
    for setting in ("regressors", "calendar_regressors"):
        for title, given in getattr(settings, setting).items():
            effect = _regressor(setting, title, given, survey)
            if missing := _first_missing(effect, survey):
                raise InputError(
                    f"model.{setting}.{title} has no value for {missing}, which is a period "
                    f"of {name}. Give it a value for every period, zeros included."
                )
            yield title, effect


def _regressor(setting: str, title: str, given: Mapping[str, float], survey: Survey) -> Effect:
    values = {_ordinal(period, survey, setting): value for period, value in given.items()}
    stop = max(survey.origin + len(survey.values), max(values, default=0) + 1)
    column = tuple(values.get(t, np.nan) for t in range(survey.origin, stop))
    return Effect(setting[:-1].replace("_", "-"), title, values=column, start=survey.origin)


def _near(effect: Effect, survey: Survey) -> Effect:
    """Keep the values that the series and its forecasts can use."""
    length = len(survey.values) + AHEAD * survey.frequency
    column = effect.column(survey.origin, length, survey.frequency)
    return replace(effect, values=tuple(column[~np.isnan(column)].tolist()), start=survey.origin)


def _first_missing(effect: Effect, survey: Survey) -> str:
    missing = np.isnan(effect.column(survey.origin, len(survey.values), survey.frequency))
    period = format_period(survey.origin + int(missing.argmax()), survey.frequency)
    return period if missing.any() else ""


def _ordinal(text: str, survey: Survey, setting: str) -> int:
    period = parse_period(text)
    if period.frequency != survey.frequency:
        example = format_period(survey.origin, survey.frequency)
        raise InputError(
            f"model.{setting}: {text} is not a period of the estimates. Write it like {example}."
        )
    return period.ordinal
