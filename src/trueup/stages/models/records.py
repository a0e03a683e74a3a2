"""A fitted model as rows of tables, and back: later stages regenerate covariances from these."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr

from trueup.core.arma import Arma
from trueup.core.models.benchmarked_history import as_modelled
from trueup.core.models.effects import CALENDAR, Effect
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.signal import Signal, model_signal, survey_signal
from trueup.core.models.specification import Shock, Specification
from trueup.core.models.survey import Survey
from trueup.core.statespace.periodic import Own
from trueup.periods import format_period, parse_period
from trueup.stages.data.holidays import AHEAD
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import Tables
from trueup.stages.models.choice import Choice
from trueup.stages.models.effects import OWN_VALUES
from trueup.stages.models.survey_error import SurveyError

VARIANCES = ("irregular", "level", "slope", "seasonal")


EFFECTS = "series:str kind:str name:str period:str automatic:bool coefficient se p_value"
SEASON_TESTS = (
    "series:str variance:str seasons:str method:str statistic p_value adjusted_p_value chosen:bool"
)


class ModelRecord(NamedTuple):
    """One series' model, as it is stored. A series without a model has the trend `none`."""

    series: str
    transform: str
    trend: str
    seasonal: str
    harmonics: str
    calendar: str
    outliers: int
    error_ar: str
    error_ma: str
    error_source: str
    smooth_se: bool
    irregular_variance: float = np.nan
    irregular_variance_se: float = np.nan
    level_variance: float = np.nan
    level_variance_se: float = np.nan
    slope_variance: float = np.nan
    slope_variance_se: float = np.nan
    seasonal_variance: float = np.nan
    seasonal_variance_se: float = np.nan
    periodic: str = "none"
    volatile_seasons: str = ""
    periodic_variances: str = "{}"
    cautious_variances: str = "{}"
    fixed: str = ""
    filter: str = "auto"
    observations: int = 0
    loglikelihood: float = np.nan
    aic: float = np.nan
    bic: float = np.nan
    fallback: str = ""
    policy: str = "identified"
    benchmarked_history: bool = False

    @classmethod
    def of(
        cls, name: str, survey: Survey, choice: Choice, error: Arma, source: str
    ) -> "ModelRecord":
        """Describe the model that was chosen, and the survey error with its source."""
        fit = choice.fit
        specification = fit.specification if fit else Specification(log=False, trend="none")
        kinds = [effect.kind for effect in specification.effects]
        periodic = sorted({parameter.variance for parameter in specification.periodic})
        seasons = sorted({parameter.season for parameter in specification.periodic})
        estimates: dict[str, Any] = {}
        if fit:
            estimates = {"loglikelihood": fit.loglikelihood, "aic": fit.aic, "bic": fit.bic}
            for variance, se in zip(fit.problem.model.variances, fit.variance_errors, strict=True):
                if variance in VARIANCES:
                    estimates |= {
                        f"{variance}_variance": fit.variances[variance],
                        f"{variance}_variance_se": se,
                    }
        return cls(
            name,
            "log" if specification.log else "none",
            specification.trend,
            specification.seasonal,
            harmonics=" ".join(map(str, specification.harmonics)),
            calendar=" ".join(kind for kind in CALENDAR if kind in kinds),
            outliers=len(
                {effect.group for effect in specification.effects if effect.period is not None}
            ),
            error_ar=json.dumps(error.ar),
            error_ma=json.dumps(error.ma),
            error_source=source,
            smooth_se=specification.smooth_se,
            periodic=" ".join(periodic) or "none",
            volatile_seasons=" ".join(map(str, seasons)),
            periodic_variances=json.dumps(
                {
                    parameter.name: fit.variances[parameter.name]
                    for parameter in specification.periodic
                }
                if fit
                else {}
            ),
            cautious_variances=json.dumps(fit.cautious_variances if fit and survey.sampled else {}),
            fixed=" ".join(sorted(specification.fixed)),
            filter="square-root" if specification.square_root else "auto",
            observations=survey.count,
            fallback=choice.fallback,
            policy=choice.policy,
            **estimates,
        )

    @property
    def error(self) -> Arma:
        """The survey error's process."""
        return Arma(tuple(json.loads(self.error_ar)), tuple(json.loads(self.error_ma)))

    @property
    def variances(self) -> dict[str, float]:
        """The variances that the model has."""
        stored = {name: getattr(self, f"{name}_variance") for name in VARIANCES}
        shared = {name: variance for name, variance in stored.items() if not np.isnan(variance)}
        return shared | dict(json.loads(self.periodic_variances))


def effect_rows(name: str, fit: Fit, applied: Fit | None = None) -> Iterator[tuple[object, ...]]:
    """List a model's regression effects, with the coefficients of `applied` if those were used."""
    if fit.specification.effects:
        errors, frequency = np.sqrt(fit.effects[1].diagonal()), fit.problem.survey.frequency
        estimates = zip(fit.specification.effects, (applied or fit).effects[0], errors, strict=True)
        yield from (effect_row(name, *estimate, frequency) for estimate in estimates)


def effect_row(
    name: str, effect: Effect, value: float, se: float, frequency: int
) -> tuple[object, ...]:
    """Describe an effect in the order of `EFFECTS`. A given coefficient has no error."""
    period = None if effect.period is None else format_period(effect.period, frequency)
    keys = name, effect.kind, effect.name, period, effect.automatic
    if effect.coefficient is not None:
        return *keys, effect.coefficient, 0.0, np.nan
    return *keys, value, se, 2 * ndtr(-abs(value) / se)


def shock_rows(name: str, fit: Fit) -> Iterator[tuple[object, ...]]:
    """List the outliers that are in doubt, and the turbulent periods."""
    for kind, period, variance in fit.specification.shocks:
        yield name, format_period(period, fit.problem.survey.frequency), kind, np.sqrt(variance)


def season_test_rows(name: str, fit: Fit | None) -> list[tuple[object, ...]]:
    """List the tests for a volatile season, in the order of `SEASON_TESTS`."""
    return [
        (name, " ".join(variances), " ".join(map(str, seasons)), *rest)
        for variances, seasons, *rest in (fit.season_tests if fit else ())
    ]


def order_rows(name: str, error: SurveyError) -> Iterator[tuple[object, ...]]:
    """List the error processes that were tried."""
    for tried in error.candidates:
        coefficients = json.dumps(tried.process.ar), json.dumps(tried.process.ma)
        yield name, *tried.order, *coefficients, tried.loglikelihood, tried.aic, tried.bic


def regressor_rows(
    effects: Mapping[str, Sequence[Effect]], panel: Panel
) -> Iterator[tuple[object, ...]]:
    """List the values of the series' regressors. A calendar's stand once, under no series."""
    regressors = {
        (name if effect.kind in OWN_VALUES else None, effect.name): effect
        for name, of_series in effects.items()
        for effect in of_series
        if effect.values
    }
    for keys, effect in regressors.items():
        stop = effect.start + len(effect.values)
        if keys[0] is None:
            stop = min(stop, panel.origin + panel.length + AHEAD * panel.frequency)
        for t in range(max(effect.start, panel.origin), stop):
            yield *keys, format_period(t, panel.frequency), effect.values[t - effect.start]


class StoredModels:
    """The models in a table of `ModelRecord`, with their effects and any regressors' values."""

    def __init__(
        self,
        models: pd.DataFrame,
        effects: pd.DataFrame,
        regressors: pd.DataFrame | None = None,
        shocks: pd.DataFrame | None = None,
    ):
        rows = models.filter(ModelRecord._fields).to_dict("records")
        self.records = {row["series"]: ModelRecord(**cast(Any, row)) for row in rows}
        values = {}
        if regressors is not None:
            given = regressors.fillna({"series": ""}).sort_values("period")
            values = {
                key: (tuple(group["value"]), parse_period(group["period"].iloc[0]).ordinal)
                for key, group in given.groupby(["series", "name"])
            }
        self._effects = defaultdict(list)
        for row in effects.to_dict("records"):
            period = None if pd.isna(row["period"]) else parse_period(row["period"]).ordinal
            if row["kind"] in OWN_VALUES:
                column, start = values[row["series"], row["name"]]
            else:
                column, start = values.get(("", row["name"]), ((), 0))
            fixed = row["coefficient"] if row["se"] == 0 else None
            effect = Effect(
                row["kind"],
                row["name"],
                period,
                values=column,
                automatic=row["automatic"],
                start=start,
                coefficient=fixed,
            )
            self._effects[row["series"]].append(effect)
        self._shocks = defaultdict(list)
        for row in shocks.to_dict("records") if shocks is not None else ():
            shock = Shock(row["kind"], parse_period(row["period"]).ordinal, row["deviation"] ** 2)
            self._shocks[row["series"]].append(shock)

    @classmethod
    def of(cls, tables: Tables) -> "StoredModels":
        """Return the models of the signals."""
        shocks = tables.get("model_shocks")
        return cls(tables["models"], tables["regression_effects"], tables["regressors"], shocks)

    def has_model(self, name: str) -> bool:
        """Say whether a series was modelled, rather than taken as it is."""
        return self.records[name].trend != "none"

    def specification(self, name: str) -> Specification:
        """Return the form of a modelled series' model, without its survey error."""
        record = self.records[name]
        return Specification(
            log=record.transform == "log",
            trend=record.trend,
            seasonal=record.seasonal,
            harmonics=tuple(map(int, record.harmonics.split())),
            effects=tuple(self._effects.get(name, ())),
            smooth_se=record.smooth_se,
            fixed=frozenset(record.fixed.split()),
            periodic=tuple(map(Own.named, json.loads(record.periodic_variances))),
            square_root=record.filter == "square-root",
            shocks=tuple(self._shocks.get(name, ())),
        )

    def fit(self, name: str, survey: Survey) -> Fit | None:
        """Return a series' model at its stored variances, if it has one."""
        if not self.has_model(name):
            return None
        record = self.records[name]
        survey, error = as_modelled(survey, record.error, record.benchmarked_history)
        specification = replace(self.specification(name), error=error if survey.sampled else None)
        return Problem(survey, specification).at(
            record.variances, json.loads(record.cautious_variances)
        )

    def signal(self, name: str, survey: Survey) -> Signal:
        """Return a series' signal by its own model, or else its survey as it is."""
        fit = self.fit(name, survey)
        return model_signal(fit) if fit else survey_signal(survey, self.records[name].error)
