"""Replicates of the bias that is left in each series, once the shared part has been estimated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.benchmarking.shared_bias import SharedBias, Wander
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.threads import each
from trueup.core.models.signal import survey_signal
from trueup.core.uncertainty.draws import Draws
from trueup.core.uncertainty.replicates import Replicates
from trueup.stages.benchmark.bias_sources import Measurement, measured_families
from trueup.stages.benchmark.plans import Plan
from trueup.stages.benchmark.sample import Family, Sample
from trueup.stages.benchmark.sharing import stored_variances
from trueup.stages.data.replicates import TableErrors
from trueup.stages.data.view import ReleaseData


def bias_left(
    data: ReleaseData,
    plans: Mapping[str, Plan],
    draws: Draws,
    signal_errors: Callable[[Plan], Matrix],
) -> TableErrors | None:
    """Simulate the biases and the gaps, and take away what the estimator makes of those.

    The errors are relative, and are known for the series that have an `own_bias`.
    """
    if not (variances := stored_variances(data)):
        return None
    sample = Sample(data, plans)
    left = TableErrors.none(sample.panel, draws)
    simulation = _Simulation(sample, plans, draws, left.survey, left.survey.like())
    for family, knots, measurements in measured_families(data, sample, plans):
        if (family_variances := variances.get(family.groups[0])) is not None:
            sources = [measurement.source for measurement in measurements]
            simulation.run(
                family,
                SharedBias(sources, family_variances, knots, family.depth),
                measurements,
                signal_errors,
            )
    return left


def benchmark_draws(name: str, benchmarks: Benchmarks, origin: int, sources: Draws) -> Matrix:
    """Return a row of draws for each of a series' benchmarks, found by its end and its length."""
    draws, lengths = np.zeros((len(benchmarks), sources.count)), benchmarks.last - benchmarks.first
    for length in np.unique(lengths[benchmarks.variances > 0]).tolist():
        source = "benchmark" if length == lengths[0] else f"span {length}"
        alike = lengths == length
        draws[alike] = sources.unit(name, source, origin + benchmarks.last[alike])
    return draws


@dataclass(frozen=True)
class _Simulation:
    """`biases` are relative, and `errors` are those of the sample's sums before any correction."""

    sample: Sample
    plans: Mapping[str, Plan]
    draws: Draws
    biases: Replicates
    errors: Replicates

    def run(
        self,
        family: Family,
        estimator: SharedBias,
        measurements: list[Measurement],
        signal_errors: Callable[[Plan], Matrix],
    ) -> None:
        """Leave in `biases` what remains of a family's."""
        panel, paths = self.sample.panel, self._group_paths(family, estimator)
        summed = np.zeros(panel.covered.shape, dtype=bool)
        for breakdown, periods in self.sample.sums:
            summed[panel.rows[breakdown.total]] |= periods
        unsummed = np.asarray((np.isfinite(self.sample.signal) & ~summed).any(axis=1))
        lowest = [name for name in family.above if unsummed[panel.rows[name]]]

        def simulate(name: str) -> None:
            plan, row = self.plans[name], panel.rows[name]
            wander = plan.own_bias or Wander(0.0, plan.drift)
            bias = wander.errors(self.draws.unit(name, "bias", panel.ordinals))
            bias = bias + sum(paths[group] for group in family.above[name])
            self.biases[row] = bias
            errors = np.nan_to_num(self.sample.signal[row])[:, None] * bias
            errors[panel.span(row)] += signal_errors(plan)
            self.errors[row] = errors

        each(simulate, lowest)
        self._add_up(family, self.errors, relative=False)
        estimates = estimator.carried(lambda at: self._gaps(measurements[at], estimator))

        def correct(name: str) -> None:
            knots = sum(estimates.get(group, 0.0) for group in family.above[name])
            self.biases[panel.rows[name]] -= estimator.knots.basis @ knots

        each(correct, lowest)
        self._add_up(family, self.biases, relative=True)
        for name in family.above.keys() & self.plans.keys():
            if own_bias := self.plans[name].own_bias:
                self.biases.known[panel.rows[name]] = True
                if name in self.sample.outside:
                    self.biases[panel.rows[name]] = own_bias.errors(
                        self.draws.unit(name, "bias", panel.ordinals)
                    )

    def _group_paths(self, family: Family, estimator: SharedBias) -> Replicates:
        panel, whole = self.sample.panel, estimator.variances.family
        paths = Replicates(len(family.groups), panel.length, self.draws.count)

        def draw(group: int) -> None:
            unit = partial(self.draws.unit, family.groups[group], ordinals=panel.ordinals)
            wander = estimator.group if group else whole.without_free_level()
            path = wander.errors(unit("shared bias"))
            if group in estimator.irregular:
                path += np.sqrt(estimator.irregular[group]) * unit("passing bias")
            paths[group] = path

        each(draw, range(len(family.groups)))
        return paths

    def _add_up(self, family: Family, errors: Replicates, *, relative: bool) -> None:
        sample, rows = self.sample, self.sample.panel.rows

        def size(name: str) -> Matrix:
            if not relative:
                return np.ones((sample.panel.length, 1))
            return np.asarray(np.nan_to_num(sample.signal[rows[name]])[:, None])

        for breakdown, periods in sample.sums:
            if (total := breakdown.total) in family.above:
                total_errors, divisor = errors[rows[total]], size(total)
                terms = (
                    weight * size(part) * errors[rows[part]]
                    for part, weight in breakdown.parts.items()
                )
                np.divide(sum(terms), divisor, total_errors, where=periods[:, None] & (divisor > 0))
                errors[rows[total]] = total_errors

    def _gaps(self, measurement: Measurement, estimator: SharedBias) -> Matrix:
        """Return a source's gaps, as the error of the sample's sum less that of the source."""
        name, source, panel = measurement.name, measurement.source, self.sample.panel
        plan, row = self.plans[name], panel.rows[name]
        source_errors = np.zeros((len(source.gaps), self.draws.count))
        draws = benchmark_draws(name, plan.benchmarks, plan.survey.origin, self.draws)
        source_errors[~source.periodic] = (np.sqrt(plan.benchmarks.variances)[:, None] * draws)[
            measurement.used
        ]
        if source.periodic.any():
            survey, other = plan.survey, estimator.other_bias(source)
            unit = partial(self.draws.unit, name, ordinals=panel.ordinals)
            wander, span = other.without_free_level(), panel.span(row)
            figure_errors = np.zeros((panel.length, self.draws.count))
            figure_errors[span] = survey.interpolated()[:, None] * wander.errors(unit("bias"))[span]
            if sampling := survey.sampled and survey_signal(survey, plan.error).sampling:
                figure_errors[span] += sampling() @ unit("sampling")[span]
            source_errors[source.periodic] = (measurement.spans @ figure_errors)[source.periodic]
        sample_errors = measurement.spans @ self.errors[row] / measurement.sums[:, None]
        return np.asarray(sample_errors - source_errors / measurement.targets[:, None])
