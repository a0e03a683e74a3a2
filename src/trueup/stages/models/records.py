"""A fitted model as rows of tables, and back: later stages regenerate covariances from these."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr

from trueup.core.arma import Arma
from trueup.core.models.effects import CALENDAR, INTERVENTIONS, Effect
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.specification import Shock, Specification
from trueup.core.models.survey import Survey
from trueup.core.statespace.periodic import Own
from trueup.periods import format_period, parse_period
from trueup.stages.data.tables import Tables
from trueup.stages.models.choice import Choice
from trueup.stages.models.survey_error import SurveyError

VARIANCES = ("irregular", "level", "slope", "seasonal")


EFFECTS = "series:str kind:str name:str period:str automatic:bool coefficient se p_value"
SEASON_TESTS = (
    "series:str variance:str seasons:str method:str statistic p_value adjusted_p_value chosen:bool"
)


class ModelRecord(NamedTuple):
    """One series' model, as it is stored. A series without a model has the trend `none`.

    The defaults are also what a revision means by a column that it lacks.
    """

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

    @classmethod
    def of(
        cls, name: str, survey: Survey, choice: Choice, error: Arma, source: str
    ) -> "ModelRecord":
        """Describe the model that was chosen, and the survey error with its source."""
        fit = choice.fit
        shape = fit.specification if fit else Specification(log=False, trend="none")
        kinds = [effect.kind for effect in shape.effects]
        estimates: dict[str, Any] = {}
        if fit:
            estimates = {"loglikelihood": fit.loglikelihood, "aic": fit.aic, "bic": fit.bic}
            for it, se in zip(fit.problem.model.variances, fit.variance_errors, strict=True):
                if it in VARIANCES:
                    estimates |= {f"{it}_variance": fit.variances[it], f"{it}_variance_se": se}
        return cls(
            name,
            "log" if shape.log else "none",
            shape.trend,
            shape.seasonal,
            harmonics=" ".join(map(str, shape.harmonics)),
            calendar=" ".join(kind for kind in CALENDAR if kind in kinds),
            outliers=sum(kind in INTERVENTIONS for kind in kinds),
            error_ar=json.dumps(error.ar),
            error_ma=json.dumps(error.ma),
            error_source=source,
            smooth_se=shape.smooth_se,
            periodic=" ".join(sorted({own.variance for own in shape.periodic})) or "none",
            volatile_seasons=" ".join(map(str, sorted({own.season for own in shape.periodic}))),
            periodic_variances=json.dumps(
                {own.name: fit.variances[own.name] for own in shape.periodic} if fit else {}
            ),
            cautious_variances=json.dumps(fit.cautious_variances if fit and survey.sampled else {}),
            fixed=" ".join(sorted(shape.fixed)),
            filter="square-root" if shape.square_root else "auto",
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
        found = {name: getattr(self, f"{name}_variance") for name in VARIANCES}
        shared = {name: it for name, it in found.items() if not np.isnan(it)}
        return shared | dict(json.loads(self.periodic_variances))


def effect_rows(name: str, fit: Fit) -> Iterator[tuple[object, ...]]:
    """List a model's regression effects, in the order of `EFFECTS`."""
    if not fit.specification.effects:
        return
    coefficients, covariance = fit.effects
    errors, frequency = np.sqrt(covariance.diagonal()), fit.problem.survey.frequency
    for effect, value, se in zip(fit.specification.effects, coefficients, errors, strict=True):
        period = None if effect.period is None else format_period(effect.period, frequency)
        p_value = 2 * ndtr(-abs(value) / se)
        yield name, effect.kind, effect.name, period, effect.automatic, value, se, p_value


def shock_rows(name: str, fit: Fit) -> Iterator[tuple[object, ...]]:
    """List the outliers that are in doubt."""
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


def regressor_rows(name: str, fit: Fit) -> Iterator[tuple[object, ...]]:
    """List the values of a model's user-supplied regressors."""
    survey = fit.problem.survey
    for effect in fit.specification.effects:
        for t, value in enumerate(effect.values):
            yield name, effect.name, format_period(survey.origin + t, survey.frequency), value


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
            given = regressors.sort_values("period").groupby(["series", "name"])
            values = {key: tuple(own["value"]) for key, own in given}
        self._effects = defaultdict(list)
        for row in effects.to_dict("records"):
            period = None if pd.isna(row["period"]) else parse_period(row["period"]).ordinal
            own = values[row["series"], row["name"]] if row["kind"] == "regressor" else ()
            effect = Effect(row["kind"], row["name"], period, own, row["automatic"])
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
        shape = replace(self.specification(name), error=record.error if survey.sampled else None)
        return Problem(survey, shape).at(record.variances, json.loads(record.cautious_variances))
