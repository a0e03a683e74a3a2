"""Seasonally adjust one series by X-13, under the `model` settings and the revision policy."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from propcache import cached_property

from trueup.core.arma import Arma
from trueup.core.arrays import Vector
from trueup.core.models.adjustment import Factors, SeasonallyAdjusted
from trueup.core.models.effects import CALENDAR, WEEKDAYS, Effect
from trueup.core.models.fitted import Fit
from trueup.core.models.selection import SEASONAL_YEARS
from trueup.core.models.signal import signal_errors
from trueup.core.models.specification import PARTS
from trueup.errors import InputError
from trueup.settings.effects import ordinals_of
from trueup.settings.model import ModelSettings
from trueup.stages.adjust import x13
from trueup.stages.adjust.by_model import by_model
from trueup.stages.adjust.task import AdjustedSeries, Task, X13Model
from trueup.stages.adjust.x13_request import OUTLIERS, TABLES, Request, ordinal_of
from trueup.stages.data.remarks import Remark
from trueup.stages.models import (
    Choice,
    ModelRecord,
    calendar_menu,
    choose_model,
    effect_row,
    model_search,
)

_STRUCTURAL = {
    "trend": ("linear",),
    "seasonal": ("auto", "none"),
    "harmonics": ((),),
    "periodic": ("auto", "none"),
    "volatile_seasons": ("auto",),
    "filter": ("auto",),
}
_OWN_CALENDAR = {
    "Trading Day": ("trading-day", "td"),
    "1-Coefficient Trading Day": ("working-day", "td1coef"),
    "Leap Year": ("leap-year", ""),
}


def unhonoured(model: ModelSettings) -> list[str]:
    """Name the settings that only a structural model has a meaning for."""
    names = [name for name, able in _STRUCTURAL.items() if getattr(model, name) not in able]
    if model.variances.fixed():
        names.append("variances")
    return names


def refuse_unhonoured(series: str, names: Iterable[str]) -> None:
    """Refuse such settings, where they serve nothing but X-13's adjustment."""
    for name in names:
        raise InputError(
            f"The model setting {name} has no meaning to X-13, which adjusts {series}. Remove it, "
            "or use the method 'model'."
        )


def by_x13(task: Task) -> AdjustedSeries:
    """Adjust by X-13, with the previous release's model if that still works, or else by ours."""
    name = task.name
    remarks: list[Remark] = []
    afresh = replace(task, inherited=None, x13=None)
    attempts = [task, afresh] if task.x13 else [afresh]
    for attempt in attempts:
        try:
            return _Adjustment(attempt).outcome().saying(*remarks)
        except x13.X13Error as error:
            reason = error
            message = f"X-13 chose a new model for {name}. Of the previous one it said: {error}."
            remarks = [Remark(name, None, "model_reidentified", message)]
    message = f"X-13 could not adjust {name}, so its model did. X-13 said: {reason}."
    return by_model(task).saying(Remark(name, None, "x13_failed", message))


class _Adjustment:
    """The series from its first figure to its last, in a unit that suits X-13's tolerances."""

    def __init__(self, task: Task) -> None:
        self.task, self.year = task, task.series.frequency
        first, last = np.flatnonzero(task.series.observed)[[0, -1]].tolist()
        self.margins = first, len(task.series.values) - 1 - last
        origin = task.series.origin
        self.series = task.exact.during(range(origin + first, origin + last + 1))
        self.values = task.series.values[first : last + 1]
        self.search = model_search(task.name, self.series, task.model, Arma())
        self.unit = float(np.nanmean(np.abs(self.values))) / 1000 or 1.0

    def outcome(self) -> AdjustedSeries:
        request = self._request()
        output = x13.run(request.specs())
        outliers = [effect for effect, *_ in self._estimates(request, output) if effect.is_outlier]
        if request.search and request.search.barred & {outlier.period for outlier in outliers}:
            # X-13 cannot be told to pass over a period, so its other outliers are given to it.
            others = tuple(
                outlier for outlier in outliers if outlier.period not in request.search.barred
            )
            request = replace(request, outliers=others, search=None)
            output = x13.run(request.specs())
        log = "Log" in output.facts.get("aictrans", output.facts.get("transform", ""))
        size = 1.0 if log else self.unit
        effects = [
            (effect, size * b, size * se) for effect, b, se in self._estimates(request, output)
        ]
        effects += [(effect, 0.0, 0.0) for effect in self._given]
        return AdjustedSeries(
            self._adjusted(request, output, log),
            "x13",
            self._record(request, output, [effect for effect, *_ in effects], log),
            list(self._remarks(output)),
            [effect_row(self.task.name, *estimate, self.year) for estimate in effects],
            x13=self._model(request, output),
        )

    @cached_property
    def _structural(self) -> Fit | None:
        return choose_model(self.task.name, self.series, self.task.model, Arma()).fit

    @cached_property
    def _given(self) -> list[Effect]:
        return [
            effect for effect in self.search.specification.effects if effect.coefficient is not None
        ]

    def _offset(self, *parts: str) -> Vector:
        """Return the effects with given coefficients, which are taken out before X-13 runs."""
        length = len(self.values) + self.year
        total = np.zeros(length)
        for effect in self._given:
            if any(effect.kind in PARTS[part] for part in parts):
                total += (effect.coefficient or 0.0) * effect.column(
                    self.series.origin, length, self.year
                )
        return total

    def _filled(self) -> Vector:
        """Fill gaps from the structural model, since a straight line has no seasonal pattern."""
        if not (gaps := np.isnan(self.values)).any():
            return self.values
        if self._structural is None:
            return replace(self.series, values=self.values).interpolated()
        return np.where(gaps, signal_errors(self._structural)[0], self.values)

    def _request(self) -> Request:
        task, model, search = self.task, self.task.model, self.search
        values, offset = self._filled(), self._offset(*PARTS)[: len(self.values)]
        transform = model.scale if values.min() > 0 else "none"
        values = values * np.exp(-offset) if transform == "log" else values - offset
        effects = [effect for effect in search.specification.effects if effect.coefficient is None]
        national = any(effect.values for effect in search.calendar)
        outliers, earlier = search.outliers, []
        if task.x13 and task.inherited:
            then = task.inherited.specification
            transform = "log" if then.log else "none"
            menu = {
                (effect.kind, effect.name): effect for effect in calendar_menu(self.series, model)
            }
            kept = [menu.get((effect.kind, effect.name)) for effect in then.effects if national]
            effects += [effect for effect in kept if effect]
            earlier = task.inherited.outliers(self.series, search)
            outliers = outliers and replace(outliers, since=task.inherited.since)
        elif national and self._structural:
            effects += [
                effect
                for effect in self._structural.specification.effects
                if effect.automatic and effect.period is None
            ]
        return Request(
            replace(self.series, values=values / self.unit),
            task.settings,
            transform,
            model.seasonal != "none",
            tuple(effects),
            bool(search.calendar) and not national,
            self._span,
            outliers,
            tuple(earlier),
            task.x13,
            bool(task.inherited and task.inherited.variances is not None),
        )

    @cached_property
    def _span(self) -> range:
        span = ordinals_of(self.task.model.span, self.year, "model.span")
        enough = self.series.during(span).count >= SEASONAL_YEARS * self.year
        return span if enough else ordinals_of(None, self.year, "")

    def _estimates(
        self, request: Request, output: x13.Output
    ) -> Iterator[tuple[Effect, float, float]]:
        for key in output.facts:
            group, _, term = key.partition("$")
            effect = None
            if user := re.fullmatch(r"u(\d+)", term):
                effect = request.effects[int(user[1])]
            elif dated := re.fullmatch(r"(AO|LS|TC)(\d{4})\.(\w+)", term):
                period = ordinal_of(dated[2], dated[3], self.year)
                effect = Effect(OUTLIERS[dated[1].lower()], period=period, automatic=True)
            elif group.startswith("Easter"):
                effect = Effect("easter", automatic=True)
            elif group == "Trading Day":
                day = next((weekday for weekday in WEEKDAYS if weekday[:3] == term.lower()), None)
                effect = Effect("trading-day", day, automatic=True) if day else None
            elif group in _OWN_CALENDAR and term in ("Weekday", "Leap Year"):
                effect = Effect(_OWN_CALENDAR[group][0], automatic=True)
            if effect:
                yield effect, output.number(key), output.number(key, 1)

    def _adjusted(self, request: Request, output: x13.Output, log: bool) -> SeasonallyAdjusted:
        length = len(self.values)
        names, longer = TABLES[request.decomposition], length + self.year
        trend, shift = output.table(names[1], length) * self.unit, self._offset("trend")[:length]

        def effect(name: str) -> Vector:
            table = output.table(name, longer)
            return np.log(table) if log else table * self.unit

        if request.seasonal:
            seasonal, calendar = effect(names[0]), effect(names[2]) - effect(names[0])
        else:
            seasonal = np.zeros(longer)
            calendar = effect("d18") if "d18" in output.tables else seasonal
        unknown = sum(
            0 * regressor.column(self.series.origin, longer, self.year)
            for regressor in request.effects
            if regressor.kind in CALENDAR
        )
        calendar = calendar + self._offset("calendar") + unknown
        parts = [np.exp(component) if log else component for component in (seasonal, calendar)]
        trend = trend * np.exp(shift) if log else trend + shift
        seasonal, calendar, trend = (
            np.pad(component, self.margins, constant_values=np.nan) for component in (*parts, trend)
        )
        factors = Factors(seasonal, calendar, log)
        return SeasonallyAdjusted(factors.removed(self.task.series.values), trend, factors)

    def _record(
        self, request: Request, output: x13.Output, effects: list[Effect], log: bool
    ) -> ModelRecord:
        policy = "frozen" if request.frozen else "re-estimated" if request.kept else "identified"
        plain = ModelRecord.of(
            self.task.name, self.series, Choice(None, "", policy), Arma(), "none"
        )
        return plain._replace(
            transform="log" if log else "none",
            trend="x13",
            seasonal=request.decomposition if request.seasonal else "none",
            calendar=" ".join(
                kind for kind in CALENDAR if kind in {effect.kind for effect in effects}
            ),
            outliers=len({effect.group for effect in effects if effect.period is not None}),
        )

    def _model(self, request: Request, output: x13.Output) -> X13Model:
        facts = output.facts
        groups = dict.fromkeys(key.partition("$")[0] for key in facts if "$" in key)
        variables = [_OWN_CALENDAR[group][1] for group in groups if group in _OWN_CALENDAR]
        variables += [group.lower() for group in groups if group.startswith("Easter")]
        if "Constant" in groups:
            variables.append("const")
        coefficients = {
            part: [output.number(key) for key in facts if key.startswith(f"{part.upper()}$")]
            for part in ("ar", "ma")
        }
        seasonal, trend = request.filters
        return X13Model(
            self.task.name,
            facts.get("arimamdl", ""),
            json.dumps(coefficients),
            " ".join(filter(None, variables)),
            seasonal or facts.get("sfmsr", ""),
            trend or int(np.nan_to_num(output.number("finaltrendma"))),
            *map(output.number, ("aicc", "f3.m07", "f3.q")),
        )

    def _remarks(self, output: x13.Output) -> Iterator[Remark]:
        name = self.task.name
        if gaps := int(np.isnan(self.values).sum()):
            how = "straight lines" if self._structural is None else "its structural model"
            message = f"X-13 needs every period, so {gaps} of {name} were filled by {how}."
            warns = self._structural is None or gaps >= self.year / 2
            yield Remark(name, None, "x13_filled", message, warns)
        if self._span != ordinals_of(self.task.model.span, self.year, "model.span"):
            message = f"model.span holds too little of {name}, so all its periods were used."
            yield Remark(name, None, "span_unused", message)
        for kind, text in dict.fromkeys(output.messages):
            # Spectral peaks are common by chance, and the quality table weighs them.
            warns = kind == "WARNING" and "visually significant" not in text
            yield Remark(name, None, "x13_said", f"Of {name}, X-13 said: {text}.", warns)
