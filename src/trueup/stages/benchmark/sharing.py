"""Estimate the bias that series share, and say what each is left with as its own."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.benchmarking.bias_variances import bias_variances
from trueup.core.benchmarking.shared_bias import (
    FREE,
    BiasVariances,
    SharedBias,
    Wander,
    own_drift,
    own_share,
)
from trueup.stages.benchmark.bias_sources import Measurement, measured_families
from trueup.stages.benchmark.plans import Plan
from trueup.stages.benchmark.sample import Family, Sample
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Tables
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import single_threaded_algebra

FAR = 0.1
"""A mean bias in logs beyond this warns, if only another source has measured it."""

LOOSE = 0.1**2
"""The variance of a level that its parts are to settle, once it has been brought near to theirs."""


def shared_biases(data: ReleaseData, plans: Mapping[str, Plan]) -> dict[str, pd.DataFrame]:
    """Return the stage's tables about the shared bias."""
    benchmarked = any(len(plan.benchmarks) for plan in plans.values())
    measurable = benchmarked or not data["total_sources"].empty
    if not (measurable and data.hierarchy.breakdowns and len(data["signal"])):
        return _tables(data.panel, np.ones(data.panel.covered.shape), {}, {})
    sample = Sample(data, plans)
    panel, families, own_biases = sample.panel, {}, dict[str, Wander]()
    factors = np.ones(sample.signal.shape)
    with single_threaded_algebra():
        for family, knots, measurements in measured_families(data, sample, plans):
            sources = [measurement.source for measurement in measurements]
            sample_noise_share = float(
                np.median([measurement.sample_noise_share for measurement in measurements])
            )
            if variances := bias_variances(sources, knots, panel.frequency, sample_noise_share):
                paths = SharedBias(sources, variances, knots, family.depth).paths()
                for name, groups in family.above.items():
                    if name in sample.members or (name in plans and len(plans[name].benchmarks)):
                        factors[panel.rows[name]] = np.exp(
                            sum(paths.get(group, 0.0) for group in groups)
                        )
                own_biases |= _own_biases(sample, family, variances, plans)
                own_biases |= _other_surveys(measurements, variances, plans)
                families[family.groups[0]] = variances
    _add_up(sample, factors)
    for name in own_biases.keys() & sample.outside:
        factors[panel.rows[name]] = (
            _unit(sample, factors, plans[name]) if own_biases[name].level == LOOSE else 1.0
        )
    return _tables(panel, factors, families, own_biases)


def _tables(
    panel: Panel,
    factors: Matrix,
    families: Mapping[str, BiasVariances],
    own_biases: Mapping[str, Wander],
) -> dict[str, pd.DataFrame]:
    table = panel.table(factor=factors)
    parts = [
        (head, part, wander.level, wander.drift)
        for head, variances in families.items()
        for part, wander in vars(variances).items()
    ]
    rows = [(name, own_biases[name].level, own_biases[name].drift) for name in sorted(own_biases)]
    return {
        "shared_bias": table[table["series"].isin(own_biases)].reset_index(drop=True),
        "bias_variances": pd.DataFrame(parts, columns=["series", "part", "level", "drift"]),
        "own_biases": pd.DataFrame(rows, columns=["series", "level", "drift"]),
    }


def remarks_on_sharing(tables: Tables, hierarchy: Hierarchy) -> Iterator[Remark]:
    """Say which series share a bias, and warn if another source alone has moved them far."""
    factors, variances = tables["shared_bias"], tables["bias_variances"]
    families = variances[variances["part"] == "family"]
    for name in families["series"]:
        message = f"The series under {name} are taken to share most of their bias."
        yield Remark(
            name if name in hierarchy.totals else None, None, "shared_bias", message, warns=False
        )
    for name in families.loc[families["level"] < FREE, "series"]:
        parts = hierarchy.leaves.get(name) or hierarchy.names
        logs = np.log(factors.loc[factors["series"].isin(list(parts)), "factor"])
        if abs(logs.mean()) > FAR:
            message = (
                f"The series under {name} lie over {FAR:.0%} from a total that has another source, "
                "and were all moved to meet it. Check its units, its parts and its role."
            )
            yield Remark(name if name in hierarchy.totals else None, None, "moved_far", message)


def stored_variances(data: ReleaseData) -> dict[str, BiasVariances]:
    """Read `bias_variances` back, by the name of each family."""
    return {
        str(head): BiasVariances(
            **{
                part: Wander(level, drift)
                for part, level, drift in rows[["part", "level", "drift"]].to_numpy()
            }
        )
        for head, rows in data["bias_variances"].groupby("series")
    }


def _own_biases(
    sample: Sample, family: Family, variances: BiasVariances, plans: Mapping[str, Plan]
) -> Iterator[tuple[str, Wander]]:
    for name in family.above.keys() & sample.members:
        row, share = sample.panel.rows[name], own_share(len(family.above[name]) - 1, family.depth)
        concentration = np.nansum(sample.squares[row]) / (np.nansum(sample.signal[row] ** 2) or 1.0)
        wander = variances.rest.times(share * concentration)
        if plans[name].drift:
            wander = Wander(
                wander.level, own_drift(plans[name].drift, variances, share * concentration)
            )
        yield name, wander


def _other_surveys(
    measurements: list[Measurement], variances: BiasVariances, plans: Mapping[str, Plan]
) -> Iterator[tuple[str, Wander]]:
    """Give a bias of its own to each total from another survey that has no benchmarks."""
    other = variances.other
    for measurement in measurements:
        if (
            measurement.source.known is None
            and measurement.source.periodic.any()
            and plans[measurement.name].can_share_bias
        ):
            yield measurement.name, Wander(LOOSE, other.drift) if other.level >= FREE else other


def _add_up(sample: Sample, factors: Matrix) -> None:
    """Give each total the factor of the sum of its parts, wherever they are all there."""
    whole = sample.signal + sample.fixed
    corrected = whole * factors
    for breakdown, periods in sample.sums:
        sample.add_up(corrected, breakdown, periods)
        row = sample.panel.rows[breakdown.total]
        here = periods & (whole[row] > 0) & (corrected[row] > 0)
        factors[row, here] = corrected[row, here] / whole[row, here]


def _unit(sample: Sample, factors: Matrix, plan: Plan) -> float:
    """Return the ratio of the corrected sum of a total's parts to its own figures."""
    row = sample.panel.rows[plan.name]
    sums = ((sample.signal[row] + sample.fixed[row]) * factors[row])[sample.panel.span(row)]
    both = np.isfinite(sums) & plan.survey.observed
    return float(sums[both].sum() / plan.survey.values[both].sum())
