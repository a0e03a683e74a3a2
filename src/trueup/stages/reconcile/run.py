"""Run the stage."""

import pandas as pd

from trueup.errors import InputError
from trueup.settings.reconcile import ReconcileSettings
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.reconcile import by_model, classical
from trueup.stages.reconcile.limits import apply_limits
from trueup.stages.reconcile.whole_table import WholeTable
from trueup.stages.reconcile.window import hold_reconciled


def compute(given: ReleaseData) -> Made:
    """Disaggregate the parts that have only benchmarks, and reconcile by the chosen method."""
    _refuse_annual_totals(given.settings.reconcile)
    table = WholeTable.of(given)
    parts, modelled = table.parts, given.settings.reconcile.method == "model"
    if modelled:
        made = apply_limits(table.data, *by_model.reconcile(table.data, table.priors, table.split))
        made.remarks.extend(by_model.negatives(table.data, made.reconciled))
    else:
        made = classical.reconcile(table.data)
    remarks = [*made.remarks, *parts.remarks, *table.longer.remarks, *map(_summed, table.summed)]
    remarks += map(_unused, sorted(table.requested - parts.priors.keys()))
    remarks += _beyond(given, parts.data, {*table.summed, *parts.priors})
    remarks += map(_unsmoothed, sorted(table.evidence) if modelled else ())
    made = made._replace(
        reconciled=_with_exact_zeros(made.reconciled),
        remarks=remarks,
        disaggregation_models=parts.models,
    )
    return hold_reconciled(given, made)._asdict()


def _refuse_annual_totals(settings: ReconcileSettings) -> None:
    """The settings cannot refuse this themselves, or a stored revision with it would not open."""
    if settings.method == "model" and any(
        section.keep_annual_totals and "keep_annual_totals" in section.model_fields_set
        for section in settings.every()
    ):
        raise InputError(
            "settings: reconcile.keep_annual_totals is true, but the model method keeps only "
            "binding benchmarks, and not a series' own annual sums. Remove the setting, give those "
            "sums as benchmarks, or choose denton, raking or ipf."
        )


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
