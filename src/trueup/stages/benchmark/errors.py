"""Carry replicates through a series' benchmarking, with its bias and its benchmarks' errors."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.threads import each
from trueup.core.covariance import DUST
from trueup.core.movements import Errors
from trueup.core.uncertainty.draws import Draws
from trueup.core.uncertainty.replicates import spread
from trueup.periods import parse_period
from trueup.stages.benchmark.implied import as_benchmarked
from trueup.stages.benchmark.posteriors import StoredSeries, stored_series
from trueup.stages.benchmark.solution import Solution
from trueup.stages.data.replicates import TableErrors
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.sources import Sources
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData

_ONE = np.zeros(1, dtype=np.int64)


def carry(given: ReleaseData) -> TableErrors:
    """Return the errors of every series that has standard errors."""
    data = as_benchmarked(with_summed_totals(given)[0], given["implied_benchmarks"])
    errors = TableErrors.none(data.panel, data.draws)
    if data["benchmarked"]["se"].count():
        carry_series(data, stored_series(data), Sources(data), data.errors("joint_models"), errors)
    return errors


def measure(data: ReleaseData) -> Made:
    """Take the standard errors of series that share a model from the replicates.

    Those of a series under its own model are known exactly, and stay.
    """
    table, signals = data["benchmarked"], data["joint_models"]
    if signals.empty or not table["se"].count():
        return {}
    joint = data.errors("joint_models")
    shared = np.array(joint.panel.names)[joint.survey.known.any(axis=1)]
    rows = table["series"].isin(shared) & table["se"].notna()
    errors = data.errors("benchmarked")
    measured = {
        column: table[column].mask(rows, errors.standard_errors[column][errors.panel.covered])
        for column in Errors._fields
    }
    return {"benchmarked": table.assign(**measured)}


def carry_series(
    data: ReleaseData,
    stored: Mapping[str, StoredSeries],
    sources: Draws,
    joint: TableErrors | None,
    errors: TableErrors,
) -> None:
    """Put some series' replicates into `errors`. `joint` has those of any joint model's signals."""
    links = dict(iter(data["link_errors"].groupby("series")))

    def carry_one(name: str) -> None:
        solution = stored[name].solution()
        if not solution.has_standard_errors:
            return
        survey, accuracy = solution.plan.survey, solution.accuracy
        draws = partial(sources.unit, name, ordinals=survey.ordinals)
        if joint and _takes_joint_signal(solution, joint):
            signal = joint.of(name)
            # A benchmark that covers only zeros has added doubtful figures to that signal.
            if (added := solution.signal.mean - solution.plan.signal(smoothed=True).mean).any():
                signal += added[:, None] * draws("reopened")
        else:
            signal = solution.signal.errors(draws("sampling"), draws("signal"))
        before = solution.with_bias(signal, partial(draws, "bias"))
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


def benchmark_draws(name: str, benchmarks: Benchmarks, origin: int, sources: Draws) -> Matrix:
    """Return a row of draws for each of a series' benchmarks, found by its end and its length."""
    draws, lengths = np.zeros((len(benchmarks), sources.count)), benchmarks.last - benchmarks.first
    for length in np.unique(lengths[benchmarks.variances > 0]).tolist():
        source, alike = "benchmark" if length == lengths[0] else f"span {length}", lengths == length
        draws[alike] = sources.unit(name, source, origin + benchmarks.last[alike])
    return draws


def _takes_joint_signal(solution: Solution, joint: TableErrors) -> bool:
    plan = solution.plan
    own_model = solution.prepared is not None and plan.settings.method == "hillmer-trabelsi"
    drawn = joint.survey.known[joint.panel.rows[plan.name]].any()
    return bool(drawn and plan.joint and plan.model_based and not own_model)


def _link_draws(name: str, rows: pd.DataFrame | None, sources: Draws) -> list[Matrix]:
    """Return a draw for each of a series' breaks, of which other series share a part."""
    draws = []
    for period, own in () if rows is None else rows.groupby("survey_break"):
        ordinal = np.array([parse_period(str(period)).ordinal])
        shared = min(own["shared"].abs().sum() / (own["error"].abs().sum() or 1.0), 1.0)
        alone, common = (sources.unit(series, "link", ordinal) for series in (name, ""))
        draws.append(np.sqrt(1 - shared**2) * alone + shared * common)
    return draws
