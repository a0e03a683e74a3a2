"""What the periodic study writes about each fitted model."""

from collections.abc import Iterator

import numpy as np

from trueup.core.models.fitted import Fit
from trueup.core.periodic.autocovariances import autocovariances, confounded
from trueup.core.periodic.autoregression import Autoregression
from trueup.core.periodic.moving_average import moving_average
from trueup.studies.periodic_rivals import Rival

Row = dict[str, object]

KEYS = {"series": "str", "model": "str"}
COLUMNS = {
    "models": {
        **KEYS,
        **dict.fromkeys(("transform", "form"), "str"),
        **dict.fromkeys(("periods", "parameters"), "Int64"),
        **dict.fromkeys(("loglikelihood", "aic", "largest_root"), "float64"),
        **dict.fromkeys(("stationary", "identified"), "boolean"),
        **dict.fromkeys(("confounded", "differencing", "refusal"), "str"),
    },
    "holdouts": {
        **KEYS,
        "years": "int64",
        "form": "str",
        "periods": "Int64",
        "rmse": "float64",
        "refusal": "str",
    },
    "variances": {**KEYS, "variance": "str", "value": "float64"},
    "seasons": {**KEYS, "season": "int64", "median_error": "float64"},
    "autoregressions": {**KEYS, "season": "int64", "term": "str", "value": "float64"},
    "reduced_forms": {
        **KEYS,
        **dict.fromkeys(("season", "lag"), "int64"),
        **dict.fromkeys(
            ("autocovariance", "autocorrelation", "ma_coefficient", "innovation_variance"),
            "float64",
        ),
    },
}


def describe(model: Fit | Autoregression) -> str:
    """Say what was chosen."""
    if isinstance(model, Fit):
        return ", ".join(own.name for own in model.specification.periodic) or "equal variances"
    form = model.form
    shared = f", shared by {' '.join(map(str, form.shared))}" if form.shared else ""
    return f"order {form.order}{', trends' if form.trend else ''}{shared}"


def model_rows(rival: Rival, transform: str) -> Iterator[tuple[str, Row]]:
    """Yield the rows of a model of the whole series, each with the name of its table."""
    model = rival.model
    row: Row = {"transform": transform, "form": describe(model), "parameters": rival.parameters}
    row["periods"] = rival.scored
    if rival.scored:
        row["loglikelihood"] = rival.loglikelihood
        row["aic"] = 2 * rival.parameters - 2 * rival.loglikelihood
    if isinstance(model, Fit):
        yield from _structural(model, row)
    else:
        yield from _autoregression(model, row)


def _structural(fit: Fit, row: Row) -> Iterator[tuple[str, Row]]:
    shape = fit.specification, fit.problem.survey.frequency
    moments, unknown = autocovariances(*shape), confounded(*shape)
    polynomial = " ".join(f"{it:g}" for it in moments.differencing)
    checks = {"identified": not unknown, "confounded": ", ".join(unknown) or None}
    yield "models", {**row, **checks, "differencing": polynomial}
    for variance, value in fit.variances.items():
        yield "variances", {"variance": variance, "value": value}
    survey = fit.problem.survey
    errors, seasons = np.abs(fit.filtered.innovations()[0]), survey.seasons[survey.observed]
    for season in range(1, survey.frequency + 1):
        own = errors[(seasons == season) & np.isfinite(errors)]
        yield "seasons", {"season": season, "median_error": np.median(own) if len(own) else None}
    covariances = moments.at(fit.variances)
    average, spreads = moving_average(covariances), np.sqrt(covariances[:, 0])
    for (season, lag), covariance in np.ndenumerate(covariances):
        scale = spreads[season] * spreads[(season - lag) % len(spreads)]
        found: Row = {
            "season": season + 1,
            "lag": lag,
            "autocovariance": covariance,
            "autocorrelation": covariance / scale if scale else None,
            "ma_coefficient": average.coefficients[season, lag],
            "innovation_variance": average.variances[season],
        }
        yield "reduced_forms", found


def _autoregression(fit: Autoregression, row: Row) -> Iterator[tuple[str, Row]]:
    root = fit.largest_root
    yield "models", row | {"largest_root": root, "stationary": root < 1}
    yield "variances", {"variance": "innovation", "value": fit.variance}
    for season, coefficients in enumerate(fit.coefficients):
        terms = {"intercept": fit.intercepts[season]}
        if fit.form.trend:
            terms["trend"] = fit.trends[season]
        terms |= {f"lag {lag}": value for lag, value in enumerate(coefficients, 1)}
        for term, value in terms.items():
            yield "autoregressions", {"season": season + 1, "term": term, "value": value}
