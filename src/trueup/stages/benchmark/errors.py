"""Carry replicates through a series' benchmarking, with its bias and its benchmarks' errors."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.benchmarking.shared_bias import Wander
from trueup.core.constraints.threads import each
from trueup.core.covariance import DUST
from trueup.core.movements import Errors
from trueup.core.uncertainty.draws import Draws
from trueup.core.uncertainty.replicates import spread
from trueup.periods import parse_period
from trueup.stages.benchmark.bias_errors import benchmark_draws, bias_left
from trueup.stages.benchmark.implied import as_benchmarked
from trueup.stages.benchmark.plans import Plan
from trueup.stages.benchmark.posteriors import StoredSeries, stored_series
from trueup.stages.data.replicates import TableErrors
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.sources import Sources
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData

_ONE = np.zeros(1, dtype=np.int64)


def carry(given: ReleaseData) -> TableErrors:
    """Return the errors of every series that has standard errors."""
    data = as_benchmarked(with_summed_totals(given)[0], given["implied_benchmarks"])
    errors, unsmoothed = (TableErrors.none(data.panel, data.draws) for _ in range(2))
    if data["benchmarked"]["se"].count():
        stored, sources = stored_series(data), Sources(data)
        signal_errors = partial(_signal_errors, sources, data.errors("informed"))
        plans = {name: series.plan for name, series in stored.items()}
        left = bias_left(
            data, plans, sources, lambda plan: signal_errors(replace(plan, factors=None))
        )
        _carry_series(data, stored, sources, left, errors)
        if totals := set(data["unsmoothed_totals"]["series"].unique()):
            others = stored_series(data, totals)
            _carry_series(data, {name: others[name] for name in totals}, sources, left, unsmoothed)
    return replace(errors, unsmoothed=unsmoothed)


def measure(data: ReleaseData) -> Made:
    """Take the standard errors of series that share a model or a bias from the replicates.

    Those of a series under its own model are known exactly, and stay.
    """
    table, signals, sharing = (
        data["benchmarked"],
        data["joint_models"],
        data["own_biases"]["series"],
    )
    if (signals.empty and data["informed"].empty and sharing.empty) or not table["se"].count():
        return {}
    joint = data.errors("informed")
    shared = np.array(joint.panel.names)[joint.survey.known.any(axis=1)]
    rows = table["series"].isin([*shared, *sharing]) & table["se"].notna()
    errors = data.errors("benchmarked")
    measured = {
        column: table[column].mask(rows, errors.standard_errors[column][errors.panel.covered])
        for column in Errors._fields
    }
    return {"benchmarked": table.assign(**measured)}


def _carry_series(
    data: ReleaseData,
    stored: Mapping[str, StoredSeries],
    sources: Draws,
    left: TableErrors | None,
    errors: TableErrors,
) -> None:
    """Put some series' replicates into `errors`, given what is `left` of any shared bias."""
    links, joint = dict(iter(data["link_errors"].groupby("series"))), data.errors("informed")

    def carry_one(name: str) -> None:
        solution = stored[name].solution()
        if not solution.has_standard_errors:
            return
        plan, survey, accuracy = solution.plan, solution.plan.survey, solution.accuracy
        draws = partial(sources.unit, name, ordinals=survey.ordinals)
        if _takes_joint_signal(plan, joint):
            signal = _signal_errors(sources, joint, plan)
            # A benchmark that covers only zeros has added uncertain figures to that signal.
            if (added := solution.signal.mean - plan.signal(smoothed=True).mean).any():
                signal += added[:, None] * draws("reopened")
        else:
            signal = solution.signal.errors(draws("sampling"), draws("signal"))
        if left and plan.own_bias:
            before = solution.with_bias(signal, left.of(name))
        elif solution.prepared:
            bias = Wander(0.0, plan.real_bias.drift).errors(draws("bias"))
            before = solution.with_bias(signal, bias)
        else:
            before = signal
        offsets = [sources.unit(name, "holds", _ONE), *_link_draws(name, links.get(name), sources)]
        offsets.append(sources.unit(name, "bias left", _ONE))
        after = accuracy.carried(
            before,
            benchmark_draws(name, accuracy.benchmarks, survey.origin, sources),
            np.vstack(offsets[: accuracy.offsets.shape[1]]),
        )
        after[spread(after) ** 2 <= DUST * spread(before) ** 2] = 0.0
        errors.put(name, after)

    each(carry_one, stored)


def _signal_errors(sources: Draws, joint: TableErrors, plan: Plan) -> Matrix:
    if _takes_joint_signal(plan, joint):
        return joint.of(plan.name) * (1.0 if plan.factors is None else plan.factors[:, None])
    draws = (
        sources.unit(plan.name, source, plan.survey.ordinals) for source in ("sampling", "signal")
    )
    return replace(plan).signal(smoothed=plan.model_based).errors(*draws)


def _takes_joint_signal(plan: Plan, joint: TableErrors) -> bool:
    own_model = len(plan.benchmarks) and plan.settings.method == "hillmer-trabelsi"
    drawn = joint.survey.known[joint.panel.rows[plan.name]].any()
    return bool(drawn and plan.joint and plan.model_based and not own_model)


def _link_draws(name: str, rows: pd.DataFrame | None, sources: Draws) -> list[Matrix]:
    """Return a draw for each of a series' breaks, of which other series share a part."""
    draws = []
    for period, break_rows in () if rows is None else rows.groupby("survey_break"):
        ordinal = np.array([parse_period(str(period)).ordinal])
        shared = min(
            break_rows["shared"].abs().sum() / (break_rows["error"].abs().sum() or 1.0), 1.0
        )
        alone, common = (sources.unit(series, "link", ordinal) for series in (name, ""))
        draws.append(np.sqrt(1 - shared**2) * alone + shared * common)
    return draws
