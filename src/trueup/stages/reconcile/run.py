"""Run the stage."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.covariance import dense
from trueup.core.movements import Errors
from trueup.core.posterior import Posterior
from trueup.stages.benchmark import as_benchmarked, evidence_totals, stored_posteriors
from trueup.stages.data.remarks import Remark
from trueup.stages.data.requests import Requests, with_summed_totals
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.reconcile import by_model, classical
from trueup.stages.reconcile.backcasts import backcast
from trueup.stages.reconcile.capacity import has_room
from trueup.stages.reconcile.disaggregation import Disaggregated, disaggregate
from trueup.stages.reconcile.limits import apply_limits
from trueup.stages.reconcile.outcome import Reconciling
from trueup.stages.reconcile.window import hold_reconciled

EXACT = 1e-4
"""The share of its nominal covariance that leaves a series as good as exact, but able to move."""


def compute(given: ReleaseData) -> Made:
    """Disaggregate the parts that have only benchmarks, and reconcile by the chosen method."""
    data, summed = with_summed_totals(given)
    requests, section = Requests(data), data.settings.reconcile
    data.settings.disaggregate.require_known_series(requests.requested, "disaggregate")
    data, splits = as_benchmarked(data, data["implied_benchmarks"]), requests.splits()
    modelled, priors = section.method == "model", {}
    evidence = set(evidence_totals(data, lambda name: section.for_series(name).role))
    evidence &= set(data["unsmoothed_totals"]["series"].unique())
    if modelled or splits:
        priors = stored_posteriors(data, evidence)
    elif data["benchmarked"]["se"].notna().any() and has_room(data):
        priors = stored_posteriors(data, ())
    parts = disaggregate(data, splits, priors) if splits else Disaggregated(data)
    longer = backcast(parts.data, priors)
    if modelled:
        split = [*requests.holders(parts.priors), *longer.split]
        made = _by_model(replace(parts, data=longer.data), {**priors, **longer.priors}, split)
        made = apply_limits(longer.data, made)
    else:
        made = classical.reconcile(longer.data, {**priors, **parts.priors, **longer.priors})
    remarks = [*made.remarks, *parts.remarks, *longer.remarks, *map(_summed, summed)]
    remarks += map(_unused, sorted(requests.requested - parts.priors.keys()))
    remarks += _beyond(given, parts.data, {*summed, *parts.priors})
    remarks += map(_unsmoothed, sorted(evidence) if modelled else ())
    made = made._replace(
        reconciled=_with_exact_zeros(made.reconciled),
        remarks=remarks,
        disaggregation_models=parts.models,
    )
    return hold_reconciled(given, made)._asdict()


def _by_model(
    parts: Disaggregated, priors: Mapping[str, Posterior], split: list[str]
) -> Reconciling:
    made = by_model.reconcile(parts.data, {**priors, **parts.priors}, split)
    table, errors = made.reconciled, list(Errors._fields)
    methods = table["series"].map({it.series: it.method for it in parts.models})
    if table.loc[methods == "model", "se"].isna().any():
        # A total without standard errors still leaves its parts the doubt about their shares.
        exact = {
            name: replace(
                prior, covariance=EXACT * dense(prior.covariance), has_standard_errors=True
            )
            for name, prior in priors.items()
            if not prior.has_standard_errors
        }
        again = by_model.reconcile(parts.data, {**priors, **exact, **parts.priors}, split)
        table.loc[methods == "model", errors] = again.reconciled.loc[methods == "model", errors]
        own = made.error_correlations["series"].isin(parts.priors)
        made.error_correlations[own] = again.error_correlations[own]
        made = made._replace(reconciled_correlations=again.reconciled_correlations)
    table.loc[methods.notna() & (methods != "model"), errors] = np.nan
    return made


def _unsmoothed(name: str) -> Remark:
    message = f"{name} has another source, so it was benchmarked and reconciled without smoothing."
    return Remark(name, None, "unsmoothed", message, warns=False)


def _with_exact_zeros(table: pd.DataFrame) -> pd.DataFrame:
    """Clear rounding error from zeros, or later stages would take their logs and shares."""
    sizes = table["value"].abs()
    dust = sizes < 1e-13 * sizes.groupby(table["series"]).transform("mean")
    return table.assign(value=table["value"].mask(dust, 0.0))


def _summed(name: str) -> Remark:
    message = f"{name} has benchmarks and no estimates, so the sum of its parts was benchmarked."
    return Remark(name, None, "summed_total", message, warns=False)


def _unused(name: str) -> Remark:
    message = (
        f"{name} has benchmarks, but no estimates and no total or parts that could give it any, so "
        "they were not used. Give it estimates, or a total that has them."
    )
    return Remark(name, None, "benchmarks_unused", message)


def _beyond(given: ReleaseData, data: ReleaseData, completed: set[str]) -> list[Remark]:
    """Flag the benchmarks of completed series that reach past the periods found for them."""
    asked, used = (
        set(map(tuple, table.loc[table["series"].isin(completed), ["series", "period"]].to_numpy()))
        for table in (given["benchmarks"], data["benchmark_fit"])
    )
    return [
        Remark(
            name,
            span,
            "benchmarks_unused",
            f"The benchmark of {name} for {span} was not used, because the series that {name} is "
            "found from do not cover all of that span. Add their periods, or remove it.",
        )
        for name, span in sorted(asked - used)
    ]
