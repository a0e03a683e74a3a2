"""What X-13 is asked to do with one series, in its own language."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trueup.core.arrays import Vector
from trueup.core.models.effects import Effect
from trueup.core.models.outliers import OutlierSearch
from trueup.core.models.specification import PARTS
from trueup.core.models.survey import Survey
from trueup.settings.adjust import AdjustSettings
from trueup.stages.adjust.x13 import Specs

OUTLIERS = {"ao": "additive-outlier", "ls": "level-shift", "tc": "temporary-change"}
TABLES = {"x11": ("d10", "d12", "d16"), "seats": ("s10", "s12", "s16")}
"""The names of the seasonal factors, the trend and the combined factors."""
_USER_TYPES = {"trend": "ls", "seasonal": "seasonal", "calendar": "holiday", "irregular": "ao"}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def ordinal_of(year: str, period: str, frequency: int) -> int:
    """Read the two parts of one of X-13's dates, such as 2020.Apr or 2020.2."""
    number = int(period) if period.isdigit() else _MONTHS.index(period.lower()) + 1
    return int(year) * frequency + number - 1


@dataclass(frozen=True)
class Request:
    """A complete `series`, and what is fixed of its model.

    `transform` is one of X-13's. `effects` become its user regressors, and `outliers` its own. It
    tests its own calendar effects if `tests_calendar`. `kept` is the row of `x13_models` to follow,
    with its coefficients if `frozen`.
    """

    series: Survey
    settings: AdjustSettings
    transform: str
    seasonal: bool
    effects: tuple[Effect, ...]
    tests_calendar: bool
    span: range
    search: OutlierSearch | None
    outliers: tuple[Effect, ...] = ()
    kept: Mapping[Any, Any] | None = None
    frozen: bool = False

    @property
    def decomposition(self) -> str:
        """SEATS has no way to leave the seasonal in."""
        return self.settings.x13 if self.seasonal else "x11"

    @property
    def filters(self) -> tuple[str | None, int | None]:
        """The seasonal and trend filters that are set or kept, or None for X-11 to choose."""
        settings, kept = self.settings, self.kept or {}
        chosen = kept.get("seasonal_filter") or None
        seasonal = chosen if settings.seasonal_filter == "auto" else settings.seasonal_filter
        return seasonal, settings.trend_filter or kept.get("trend_filter") or None

    def specs(self) -> Specs:
        """Return the specs."""
        series, kept = self.series, self.kept or {}
        specs: dict[str, Mapping[str, object]] = {
            "series": {
                "period": series.frequency,
                "start": self._date(series.origin),
                "modelspan": self._dates(self.span),
                "data": [f"{value:.8f}" for value in series.values],
            },
            "transform": {"function": self.transform},
            "regression": self._regression(),
            "forecast": {"maxlead": series.frequency * (3 if self.decomposition == "seats" else 1)},
        }
        if arima := kept.get("arima") or self.settings.arima:
            frozen_coefficients = json.loads(kept["coefficients"]) if self.frozen else {}
            specs["arima"] = {"model": arima} | {
                name: [f"{value}f" for value in values]
                for name, values in frozen_coefficients.items()
            }
        else:
            specs["automdl"] = {} if self.seasonal else {"diff": "(1 0)", "maxorder": "(2 1)"}
        if self.search:
            first = max(self.search.span.start, self.search.since, self.span.start)
            if dates := self._dates(range(first, min(self.search.span.stop, self.span.stop))):
                specs["outlier"] = {
                    "types": "all",
                    "critical": self.search.threshold,
                    "span": dates,
                }
        return specs | {self.decomposition: self._decomposition()}

    def _regression(self) -> dict[str, object]:
        series, names = self.series, {kind: code for code, kind in OUTLIERS.items()}
        outliers = [
            f"{names[outlier.kind]}{self._date(outlier.period or 0)}" for outlier in self.outliers
        ]
        spec: dict[str, object] = {
            "variables": [*(self.kept["variables"].split() if self.kept else ()), *outliers],
            "aictest": ["td", "easter"] if self.tests_calendar and not self.kept else [],
        }
        if self.effects:
            columns = np.column_stack([self._column(effect) for effect in self.effects])
            parts = [
                next(at for at in PARTS if effect.kind in PARTS[at]) for effect in self.effects
            ]
            spec |= {
                "user": [f"u{at}" for at in range(len(parts))],
                "usertype": [_USER_TYPES[part] for part in parts],
                "start": self._date(series.origin),
                "data": [f"{value:.12g}" for value in columns.ravel()],
            }
        return spec

    def _column(self, effect: Effect) -> Vector:
        """X-13 needs a regressor's future. Where that is not given, its level or mean stands in."""
        series, length = self.series, len(self.series.values)
        column = effect.column(series.origin, length + 3 * series.frequency, series.frequency)
        usual = column[length - 1] if effect.kind == "regressor" else column[:length].mean()
        return np.where(np.isnan(column), usual, column)

    def _decomposition(self) -> dict[str, object]:
        spec: dict[str, object] = {"appendfcst": "yes", "save": TABLES[self.decomposition]}
        if self.decomposition == "seats":
            return spec
        seasonal, spec["trendma"] = self.filters
        spec["sigmalim"] = self.settings.sigma_limits
        if not self.seasonal:
            return spec | {"type": "trend", "save": ("d12", "d18")}
        names = {None: None, "stable": "stable"}
        return spec | {"seasonalma": names.get(seasonal, f"s{seasonal}")}

    def _date(self, ordinal: int) -> str:
        year, period = divmod(ordinal, self.series.frequency)
        return f"{year}.{period + 1}"

    def _dates(self, span: range) -> str | None:
        series = self.series
        first, stop = (
            max(span.start, series.origin),
            min(span.stop, series.origin + len(series.values)),
        )
        return f"({self._date(first)},{self._date(stop - 1)})" if first < stop else None
