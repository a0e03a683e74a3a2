"""Run the stage."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.covariance import lower_band, scaled
from trueup.core.pooling.bands import LAGS, standardised
from trueup.stages.data.pooled import CORRELATIONS
from trueup.stages.data.remarks import Remark
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.surveys import partial_table
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import on_all_threads
from trueup.stages.informed.fitting import SAME_SAMPLE, alike, fit
from trueup.stages.informed.records import Fitted, parameter_rows, shock_rows
from trueup.stages.informed.signals import Shares, Signals
from trueup.stages.informed.steps import Step, walk
from trueup.stages.informed.targets import Target, targets

_TABLES = (
    *("informed", "informed_errors", "covariate_links", "covariate_parameters"),
    *("covariate_shocks", "covariate_effects", "remarks"),
)


def compute(given: ReleaseData) -> Made:
    """Estimate each covariate's link, and condition the signals on those that have one."""
    if given["covariates"].empty:
        return {name: [] for name in _TABLES}
    data = with_summed_totals(given)[0]
    listed, remarks = targets(data)
    signals, panel = Signals.of_release(data), data.panel
    before, bands, ratios = signals.values.copy(), {}, {}
    effects: list[pd.DataFrame] = []
    with on_all_threads(data.workers):
        fitted = _fit_all(listed, signals, remarks)
        for step, shares in walk(signals, fitted):
            ratios[step.target.name] = _error_ratios(step)
            effects += _effects(step, shares, signals)
            if not step.target.leaves:
                bands[step.target.name] = [*_band(step).T]
    moved = {}
    for name in sorted({str(table["series"].iloc[0]) for table in effects}):
        place = panel.rows[name], panel.span(panel.rows[name])
        unknown = np.full(len(before[place]), np.nan)
        moved[name] = signals.values[place], unknown, before[place], unknown
    return {
        "informed": partial_table(panel, moved, ("value", "se", "before", "before_se")),
        "informed_errors": partial_table(panel, dict(sorted(bands.items())), ("se", *CORRELATIONS)),
        "covariate_links": [row for model in fitted for row in _link_rows(model, ratios)],
        "covariate_parameters": [row for model in fitted for row in parameter_rows(model)],
        "covariate_shocks": [row for model in fitted for row in shock_rows(model)],
        "covariate_effects": _summed(effects) if effects else [],
        "remarks": [*remarks, *(remark for model in fitted for remark in _unrelated(model))],
    }


def _fit_all(listed: Sequence[Target], signals: Signals, remarks: list[Remark]) -> list[Fitted]:
    fitted: dict[str, Fitted] = {}
    groups = alike(listed)
    while groups:
        group = groups.pop(0)
        try:
            fitted |= {model.target.name: model for model in fit(group, signals, fitted)}
        except np.linalg.LinAlgError:
            if len(group) > 1:  # The halves that are sound keep their covariates.
                groups[:0] = [group[: len(group) // 2], group[len(group) // 2 :]]
            else:
                message = f"The model of {group[0].name} with its covariates was lost in rounding."
                remarks.append(Remark(group[0].name, None, "covariate_failed", message))
    return [fitted[target.name] for target in listed if target.name in fitted]


def _summed(effects: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Add up the two steps of a total that is kept."""
    keys = ["series", "covariate", "through", "period"]
    return (
        pd.concat(effects)
        .groupby(keys, as_index=False)
        .agg({"contribution": "sum", "confidential": "any"})
    )


def _band(step: Step) -> Matrix:
    return standardised(lower_band(scaled(step.covariance, step.slope), 1 + LAGS))


def _error_ratios(step: Step) -> list[float]:
    """Return the latest working error over what it would be without each covariate."""
    latest, model = len(step.before) - 1, step.model
    others = range(len(step.target.covariates))
    without = np.array([model.variances_without(covariate)[latest] for covariate in others])
    without += (1 - step.weight) ** 2 * (model.before[latest, latest] - without)
    ratios = np.divide(
        step.covariance[latest, latest], without, np.ones(len(without)), where=without > 0
    )
    return [*np.sqrt(ratios.clip(0, 1))]


def _effects(step: Step, shares: Shares, signals: Signals) -> Iterator[pd.DataFrame]:
    target, panel, span = step.target, signals.panel, signals.span(step.target)
    periods = np.array(panel.periods[span])
    for covariate, contribution in zip(target.covariates, step.contributions(), strict=True):
        for name, share in shares.items() if contribution.any() else ():
            if (covered := panel.covered[panel.rows[name], span]).any():
                keys = {"series": name, "covariate": covariate, "through": target.name}
                moves = {
                    "period": periods[covered],
                    "contribution": (share * contribution)[covered],
                }
                yield pd.DataFrame(keys | moves | {"confidential": target.confidential})


def _link_rows(fitted: Fitted, ratios: dict[str, list[float]]) -> Iterator[tuple[object, ...]]:
    target, estimate = fitted
    for place, (name, covariate) in enumerate(target.covariates.items()):
        ratio = ratios[target.name][place] if target.name in ratios else 1.0
        evidence = estimate.weights[place], estimate.log_factors[place]
        yield target.name, name, place, covariate.lead, *evidence, ratio, target.confidential


def _unrelated(fitted: Fitted) -> Iterator[Remark]:
    name = fitted.target.name
    if (fitted.estimate.log_factors == SAME_SAMPLE).all():
        message = (
            f"The covariates of {name} have no weight, because they follow its estimates far more "
            "closely than its standard errors allow. Remove any that comes from the survey's own "
            "sample, or check the standard errors."
        )
        yield Remark(name, None, "covariate_unused", message)
        return
    for covariate, weight in zip(fitted.target.covariates, fitted.estimate.weights, strict=True):
        if not weight:
            message = (
                f"The covariate {covariate} has no weight in {name}, as it shows no link to it."
            )
            yield Remark(name, None, "covariate_unrelated", message, warns=False)
