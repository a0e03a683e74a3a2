"""A fitted model as rows of tables, and back: later stages regenerate covariances from these."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from trueup.core.arma import Arma
from trueup.core.models.effects import CALENDAR, INTERVENTIONS, Effect
from trueup.core.models.error_search import Order
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey
from trueup.core.statespace.periodic import Own
from trueup.periods import format_period, parse_period
from trueup.stages.model_choice import Choice
from trueup.stages.stage import Tables
from trueup.stages.survey_error import SurveyError

VARIANCES = ("irregular", "level", "slope", "seasonal")
MODEL_COLUMNS = {
    **dict.fromkeys(("series", "transform", "trend", "seasonal", "harmonics", "calendar"), "str"),
    "outliers": "int64",
    **dict.fromkeys(("error_ar", "error_ma", "error_source"), "str"),
    "smooth_se": "bool",
    **{f"{name}_variance{part}": "float64" for name in VARIANCES for part in ("", "_se")},
    **dict.fromkeys(
        ("periodic", "volatile_seasons", "periodic_variances", "cautious_variances", "fixed"), "str"
    ),
    "filter": "str",
    "observations": "int64",
    **dict.fromkeys(("loglikelihood", "aic", "bic"), "float64"),
    "fallback": "str",
    "policy": "str",
}
EFFECT_COLUMNS = {
    **dict.fromkeys(("series", "kind", "name", "period"), "str"),
    "automatic": "bool",
    **dict.fromkeys(("coefficient", "se", "p_value"), "float64"),
}
ORDER_COLUMNS = {
    "series": "str",
    **dict.fromkeys(Order._fields, "int64"),
    **dict.fromkeys(("error_ar", "error_ma"), "str"),
    **dict.fromkeys(("loglikelihood", "aic", "bic"), "float64"),
}
SEASON_TEST_COLUMNS = {
    **dict.fromkeys(("series", "variance", "seasons", "method"), "str"),
    **dict.fromkeys(("statistic", "p_value", "adjusted_p_value"), "float64"),
    "chosen": "bool",
}
REGRESSOR_COLUMNS = {"series": "str", "name": "str", "period": "str", "value": "float64"}


def model_row(name: str, survey: Survey, error: SurveyError, choice: Choice) -> dict[str, Any]:
    """Describe one series' model. One without a model has the trend `none`."""
    fit = choice.fit
    shape = fit.specification if fit else Specification(log=False, trend="none")
    kinds = [effect.kind for effect in shape.effects]
    row: dict[str, Any] = {
        "series": name,
        "transform": "log" if shape.log else "none",
        "trend": shape.trend,
        "seasonal": shape.seasonal,
        "harmonics": " ".join(map(str, shape.harmonics)),
        "calendar": " ".join(kind for kind in CALENDAR if kind in kinds),
        "outliers": sum(kind in INTERVENTIONS for kind in kinds),
        "error_ar": json.dumps(error.process.ar),
        "error_ma": json.dumps(error.process.ma),
        "error_source": error.source,
        "smooth_se": shape.smooth_se,
        "periodic": " ".join(sorted({own.variance for own in shape.periodic})) or "none",
        "volatile_seasons": " ".join(map(str, sorted({own.season for own in shape.periodic}))),
        "periodic_variances": json.dumps(
            {own.name: fit.variances[own.name] for own in shape.periodic} if fit else {}
        ),
        "cautious_variances": json.dumps(fit.cautious_variances if fit and survey.sampled else {}),
        "fixed": " ".join(sorted(shape.fixed)),
        "filter": "square-root" if shape.square_root else "auto",
        "observations": survey.count,
        "fallback": choice.fallback,
        "policy": choice.policy,
    }
    if fit:
        row |= {"loglikelihood": fit.loglikelihood, "aic": fit.aic, "bic": fit.bic}
        for variance, se in zip(fit.problem.model.variances, fit.variance_errors, strict=True):
            if variance in VARIANCES:
                row[f"{variance}_variance"] = fit.variances[variance]
                row[f"{variance}_variance_se"] = se
    return row


def effect_rows(name: str, fit: Fit) -> Iterator[tuple[object, ...]]:
    """List a model's regression effects, in the order of `EFFECT_COLUMNS`."""
    if not fit.specification.effects:
        return
    coefficients, covariance = fit.effects
    errors, frequency = np.sqrt(covariance.diagonal()), fit.problem.survey.frequency
    for effect, value, se in zip(fit.specification.effects, coefficients, errors, strict=True):
        period = None if effect.period is None else format_period(effect.period, frequency)
        p_value = 2 * ndtr(-abs(value) / se)
        yield name, effect.kind, effect.name, period, effect.automatic, value, se, p_value


def season_test_rows(name: str, fit: Fit | None) -> list[tuple[object, ...]]:
    """List the tests for a volatile season, in the order of `SEASON_TEST_COLUMNS`."""
    return [
        (name, " ".join(variances), " ".join(map(str, seasons)), *rest)
        for variances, seasons, *rest in (fit.season_tests if fit else ())
    ]


def order_rows(name: str, error: SurveyError) -> Iterator[tuple[object, ...]]:
    """List the error processes that were tried, in the order of `ORDER_COLUMNS`."""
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
    """The models of the `models` stage's tables."""

    def __init__(self, tables: Tables):
        self._tables = {it: tables[it] for it in ("models", "regression_effects", "regressors")}

    def row(self, name: str) -> Mapping[Any, Any]:
        """Return one series' row of `models`."""
        return self._rows[name]

    def error(self, name: str) -> Arma:
        """Return one series' survey-error process."""
        row = self.row(name)
        return Arma(tuple(json.loads(row["error_ar"])), tuple(json.loads(row["error_ma"])))

    def has_model(self, name: str) -> bool:
        """Say whether a series was modelled, rather than taken as it is."""
        return bool(self.row(name)["trend"] != "none")

    def specification(self, name: str) -> Specification:
        """Return the form of a modelled series' model, without its survey error."""
        row = self.row(name)
        return Specification(
            log=row["transform"] == "log",
            trend=row["trend"],
            seasonal=row["seasonal"],
            harmonics=tuple(map(int, row["harmonics"].split())),
            effects=tuple(self._effects.get(name, ())),
            smooth_se=row["smooth_se"],
            fixed=frozenset(row["fixed"].split()),
            periodic=tuple(map(Own.named, self._periodic(name))),
            square_root=row.get("filter") == "square-root",
        )

    def variances(self, name: str) -> dict[str, float]:
        """Return the variances that a series' model has."""
        found = {variance: self.row(name)[f"{variance}_variance"] for variance in VARIANCES}
        return {name: it for name, it in found.items() if not pd.isna(it)} | self._periodic(name)

    def fit(self, name: str, survey: Survey) -> Fit:
        """Return a modelled series' model, at its stored variances."""
        error = self.error(name) if survey.sampled else None
        return Problem(survey, replace(self.specification(name), error=error)).at(
            self.variances(name), json.loads(self.row(name).get("cautious_variances", "{}"))
        )

    def _periodic(self, name: str) -> dict[str, float]:
        """Return the seasons' own variances. An early revision has no such column."""
        return dict(json.loads(self.row(name).get("periodic_variances", "{}")))

    @cached_property
    def _rows(self) -> dict[str, dict[Any, Any]]:
        return {row["series"]: row for row in self._tables["models"].to_dict("records")}

    @cached_property
    def _effects(self) -> dict[str, list[Effect]]:
        regressors = self._tables["regressors"].sort_values("period")
        values = {key: tuple(rows["value"]) for key, rows in regressors.groupby(["series", "name"])}
        effects = defaultdict(list)
        for row in self._tables["regression_effects"].to_dict("records"):
            period = None if pd.isna(row["period"]) else parse_period(row["period"]).ordinal
            given = values[row["series"], row["name"]] if row["kind"] == "regressor" else ()
            effects[row["series"]].append(
                Effect(row["kind"], row["name"], period, given, row["automatic"])
            )
        return effects
