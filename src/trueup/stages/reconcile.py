"""The `reconciled` stage: make the series add up, keeping their benchmarks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.movements import Errors
from trueup.core.posterior import Posterior
from trueup.settings import Settings
from trueup.stages import reconcile_classical, requests
from trueup.stages.breakdowns import Breakdowns
from trueup.stages.capacity import require_memory
from trueup.stages.disaggregate import Disaggregated, disaggregate
from trueup.stages.panel import Panel
from trueup.stages.posteriors import posteriors
from trueup.stages.reconcile_limits import apply_limits
from trueup.stages.reconcile_model import reconcile
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.stage import Stage, Tables
from trueup.stages.window import hold_reconciled
from trueup.stages.workers import Workers

EXACT = 1e-4
"""The share of its nominal covariance that leaves a series as good as exact, but able to move."""


def run(given: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Complete the series that have only benchmarks, and reconcile by the chosen method."""
    tables, summed = requests.with_summed_totals(given, settings, workers)
    breakdowns = Breakdowns(tables)
    settings.disaggregate.require_known_series(breakdowns.requested, "disaggregate")
    splits = breakdowns.splits()
    tables = requests.with_implied_benchmarks(tables, splits, settings)
    tables = requests.rebenchmarked(given, tables, settings, workers)
    by_model = settings.reconcile.method == "model"
    priors = posteriors(tables, settings, workers) if by_model or splits else {}
    parts = (
        disaggregate(tables, splits, priors, settings, workers) if splits else Disaggregated(tables)
    )
    if by_model:
        made = _by_model(parts, priors, breakdowns.holders(parts.priors), settings)
        made = apply_limits(parts.tables, made, settings)
    else:
        made = reconcile_classical.run(parts.tables, settings, workers)
    remarks = [*parts.remarks, *map(_summed, summed)]
    remarks += map(_unused, sorted(breakdowns.requested - parts.priors.keys()))
    remarks += _beyond(given, parts.tables, {*summed, *parts.priors})
    said = pd.concat([made["reconciled_remarks"], remarks_table(remarks)], ignore_index=True)
    made |= {"reconciled_remarks": said, "disaggregation_models": parts.models}
    made["reconciled"] = _with_exact_zeros(made["reconciled"])
    return hold_reconciled(given, made, settings)


def require_room(tables: Tables, settings: Settings) -> None:
    """Refuse a table that would not fit in memory, before any time is spent on its models."""
    if settings.reconcile.method == "model":
        panel = Panel.of(tables["estimates"])
        lengths = dict(zip(panel.names, (panel.stops - panel.starts).tolist(), strict=True))
        require_memory(tables["aggregates"], lengths, factored=settings.reconcile.role != "derived")


def _by_model(
    parts: Disaggregated, priors: Mapping[str, Posterior], split: list[str], settings: Settings
) -> dict[str, pd.DataFrame]:
    made = reconcile(parts.tables, {**priors, **parts.priors}, settings, split)
    table, errors = made["reconciled"], list(Errors._fields)
    methods = table["series"].map(parts.models.set_index("series")["method"])
    if table.loc[methods == "model", "se"].isna().any():
        # A total without standard errors still leaves its parts the doubt about their shares.
        exact = {
            name: prior
            if prior.earned
            else replace(prior, covariance=EXACT * prior.covariance, earned=True)
            for name, prior in priors.items()
        }
        again = reconcile(parts.tables, exact | parts.priors, settings, split)
        table.loc[methods == "model", errors] = again["reconciled"].loc[methods == "model", errors]
        own = made["error_correlations"]["series"].isin(parts.priors)
        made["error_correlations"][own] = again["error_correlations"][own]
    table.loc[methods.notna() & (methods != "model"), errors] = np.nan
    return made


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


def _beyond(given: Tables, tables: Tables, completed: set[str]) -> list[Remark]:
    """Flag the benchmarks of completed series that reach past the periods found for them."""
    asked, used = (
        set(map(tuple, table.loc[table["series"].isin(completed), ["series", "period"]].to_numpy()))
        for table in (given["benchmarks"], tables["benchmark_fit"])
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


STAGE = Stage(
    "reconciled",
    needs=(
        "estimates",
        "standard_errors",
        "models",
        "joint_models",
        "benchmarks",
        "benchmarked",
        "aggregates",
    ),
    sections=("model", "benchmark", "reconcile", "disaggregate", "publish", "revision"),
    run=run,
)
