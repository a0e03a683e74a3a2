"""What measures the bias of a family: the benchmarks at every level, and totals from elsewhere.

Each benchmark, and each span of a total that comes from another source, gives a gap:

    gap = log((target - fixed) / the sample's sum) ≈ loadings @ the bias at the knots + noise

The noise is the sample's error, the other source's and the benchmark's own, each in relative terms.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.benchmarking.shared_bias import FREE, Knots, Source, Wander
from trueup.core.covariance import Stationary
from trueup.stages.benchmark.plans import NOMINAL_CV, NOMINAL_ERROR, Plan
from trueup.stages.benchmark.sample import Family, Sample
from trueup.stages.data.totals import OTHER_SOURCES
from trueup.stages.data.view import ReleaseData


@dataclass(frozen=True)
class Measurement:
    """One series' gaps, as a `source`, and what they were made from.

    A gap is log(`targets` / `sums`), where both leave out what is fixed. `spans` has each gap's
    weights on the panel's periods. The first gaps are those of the benchmarks that are marked as
    `used`, and the others come from the total's own figures. `sample_noise_share` is the sample's
    share of the two surveys' sampling variance.
    """

    name: str
    source: Source
    spans: csr_array
    sums: Vector
    targets: Vector
    used: Mask
    sample_noise_share: float


class BiasSources:
    """The measurements of each family of a sample."""

    def __init__(self, data: ReleaseData, sample: Sample, plans: Mapping[str, Plan]) -> None:
        self._sample, self._plans, panel = sample, plans, sample.panel
        # A classical method takes totals as they are, and a joint model has already met its own.
        by_model = data.settings.reconcile.method == "model"
        in_joint_models = {
            name for name, plan in plans.items() if plan.joint and plan.pooled is None
        }
        self._measuring_totals = {
            total
            for total in sample.sourced & sample.outside
            if by_model and not in_joint_models.issuperset(data.hierarchy.parts(total))
        }
        self._from_other_source = data.totals.by_series(OTHER_SOURCES, panel)
        self._censuses = data.totals.ever(("census",))
        benchmarked = np.zeros(panel.covered.shape, dtype=bool)
        for name, plan in plans.items():
            row, covered_periods = panel.rows[name], plan.benchmarks.terms[1]
            benchmarked[row, panel.starts[row] + covered_periods] = True
        classification = data.layout.classification
        self._benchmarked_in_parts = classification.complete(
            classification.upwards(benchmarked, every_part=True)
        )

    def knots(self, family: Family) -> Knots:
        """Return the knots of a family's biases."""
        panel = self._sample.panel
        return Knots.of(panel.length, panel.frequency, len(family.above))

    def of(self, family: Family) -> list[Measurement]:
        """Return a family's measurements, or none if it has no member that they could move."""
        sample, plans, knots = self._sample, self._plans, self.knots(family)
        cells = [name for name in sample.cells if name in family.above]
        if sample.members.isdisjoint(cells):
            return []
        names = [name for name in family.above if name in plans]
        by_benchmarks = {name for name in names if self._usable(name).any()}
        by_figures = {name for name in names if len(self._figure_spans(name, knots))}
        benchmark_overlaps = _overlaps(family, cells, by_benchmarks)
        figure_overlaps = _overlaps(family, cells, by_figures)
        # A sum that has no error model of its own borrows that of the cell with the largest errors.
        sampled = [name for name in cells if plans[name].survey.sampled]
        largest = max(sampled, key=lambda name: np.nansum(plans[name].survey.errors), default=None)
        usual_error = NOMINAL_ERROR if largest is None else plans[largest].error
        measurements = []
        for name in names:
            if name in by_benchmarks or name in by_figures:
                overlap = max(benchmark_overlaps.get(name, 1.0), figure_overlaps.get(name, 1.0))
                measurements.append(self._measure(name, family, knots, usual_error, overlap))
        return measurements

    def _benchmark_spans(self, name: str) -> Matrix:
        """Return the weights of a series' benchmarks on the panel's periods."""
        panel, benchmarks = self._sample.panel, self._plans[name].benchmarks
        spans = np.zeros((len(benchmarks), panel.length))
        spans[:, panel.span(panel.rows[name])] = benchmarks.spans
        return spans

    def _usable(self, name: str) -> Mask:
        """Mark the benchmarks that have a relative gap, and do not only repeat the parts'."""
        plan, spans = self._plans[name], self._benchmark_spans(name)
        repeated = _throughout(spans, self._benchmarked_in_parts[self._sample.panel.rows[name]])
        # Later benchmarks must not reach frozen periods, by way of any series.
        settled = np.arange(len(spans)) < len(plan.rows.settled(name, plan.survey))
        return np.asarray(
            self._have_gaps(name, spans, plan.benchmarks.values) & ~repeated & settled
        )

    def _figure_spans(self, name: str, knots: Knots) -> Matrix:
        """Return the spans over which a total's own figures measure the bias, if they do.

        Each is as long as the step between knots, and they are counted back from the last period.
        """
        if name not in self._measuring_totals:
            return np.zeros((0, knots.length))
        figures, _ = self._figures(name)
        steps_from_end = np.arange(knots.length)[::-1] // knots.step
        earliest_first = np.arange(steps_from_end[0], -1, -1)
        spans = (steps_from_end == earliest_first[:, None]).astype(float)
        complete = _throughout(spans, ~np.isnan(figures))
        targets = spans @ np.nan_to_num(figures)
        return np.asarray(spans[complete & self._have_gaps(name, spans, targets)])

    def _have_gaps(self, name: str, spans: Matrix, targets: Vector) -> Mask:
        """Mark the spans whose gap has a logarithm, and whose figures are nowhere negative."""
        sample, row = self._sample, self._sample.panel.rows[name]
        never_negative = _throughout(spans, (sample.signal[row] >= 0) & (sample.raw[row] >= 0))
        signal, raw, fixed = (
            spans @ np.nan_to_num(table[row]) for table in (sample.signal, sample.raw, sample.fixed)
        )
        return np.asarray(never_negative & (signal > 0) & (raw > 0) & (targets > fixed))

    def _figures(self, name: str) -> tuple[Vector, Vector]:
        """Return a total's figures from another source, and its standard errors, over the panel."""
        panel, survey = self._sample.panel, self._plans[name].survey
        values, se = np.full(panel.length, np.nan), np.zeros(panel.length)
        span = panel.span(panel.rows[name])
        values[span] = survey.values
        values[~self._from_other_source[panel.rows[name]]] = np.nan
        se[span] = (
            survey.errors if survey.has_standard_errors else NOMINAL_CV * np.abs(survey.values)
        )
        return values, np.nan_to_num(se)

    def _measure(
        self, name: str, family: Family, knots: Knots, usual_error: Arma, overlap: float
    ) -> Measurement:
        """Return a series' gaps: those of its benchmarks, and then those of its own figures."""
        sample, plan, row = self._sample, self._plans[name], self._sample.panel.rows[name]
        signal, raw, fixed, variances, squares = (
            np.nan_to_num(table[row])
            for table in (sample.signal, sample.raw, sample.fixed, sample.variances, sample.squares)
        )
        used = self._usable(name)
        benchmarks = plan.benchmarks.where(used)
        figures, figures_se = self._figures(name)
        figure_spans = self._figure_spans(name, knots)
        spans = np.vstack([self._benchmark_spans(name)[used], figure_spans])
        from_figures = np.arange(len(spans)) >= len(benchmarks)
        figure_sums = figure_spans @ np.nan_to_num(figures)
        targets = np.append(benchmarks.values, figure_sums) - spans @ fixed
        sums = spans @ signal

        in_sample = plan.survey.sampled and name not in sample.outside
        sample_loadings = spans * np.sqrt(variances) / sums[:, None]
        sample_noise = _covariance(sample_loadings, plan.error if in_sample else usual_error)
        source_loadings = from_figures[:, None] * spans * figures_se / targets[:, None]
        source_error = plan.error if plan.survey.has_standard_errors else NOMINAL_ERROR
        source_noise = _covariance(source_loadings, source_error)
        benchmark_variances = np.zeros(len(spans))
        benchmark_variances[~from_figures] = np.maximum(benchmarks.variances, benchmarks.slack)

        covered = spans.any(axis=0)
        concentration = float(squares[covered].sum() / (signal[covered] ** 2).sum())
        source = Source(
            groups=family.above[name],
            loadings=spans * signal / sums[:, None] @ knots.basis,
            noise=sample_noise + source_noise + np.diag(benchmark_variances / targets**2),
            gaps=np.log(targets / sums),
            raw_gaps=np.log(targets / (spans @ raw)),
            periodic=from_figures,
            known=_own_bias(plan, census=name in self._censuses),
            concentration=min(concentration, 1.0),
            overlap=overlap,
            drift=0.0 if name in sample.outside else plan.drift,
            already_benchmarked=plan.already_benchmarked,
        )
        sample_noise_share = sample_noise.trace() / ((sample_noise + source_noise).trace() or 1.0)
        return Measurement(
            name=name,
            source=source,
            spans=csr_array(spans),
            sums=sums,
            targets=targets,
            used=used,
            sample_noise_share=float(sample_noise_share),
        )


def measured_families(
    data: ReleaseData, sample: Sample, plans: Mapping[str, Plan]
) -> Iterator[tuple[Family, Knots, list[Measurement]]]:
    """Yield each family whose bias anything measures."""
    sources = BiasSources(data, sample, plans)
    for family in sample.families:
        if measurements := sources.of(family):
            yield family, sources.knots(family), measurements


def _overlaps(family: Family, cells: list[str], sources: set[str]) -> dict[str, float]:
    """Return, for each of `sources`, the mean number of them that cover one of its cells.

    That is how many times the same sampling error would be counted if they were independent.
    """
    sources_of_group = Counter(family.above[total][-1] for total in sources.difference(cells))
    of_cell: dict[str, float] = {}
    group_sums, group_sizes = np.zeros(len(family.groups)), np.zeros(len(family.groups))
    for cell in cells:
        groups = list(family.above[cell])
        count = sum(sources_of_group[group] for group in groups)
        if cell in sources:
            count += 1
        of_cell[cell] = float(count)
        group_sums[groups] += count
        group_sizes[groups] += 1
    of_group = group_sums / group_sizes.clip(1)
    return {name: max(of_cell.get(name, of_group[family.above[name][-1]]), 1.0) for name in sources}


def _throughout(spans: Matrix, marked: Mask) -> Mask:
    """Say which spans have all their periods marked. Their weights are never negative."""
    return np.asarray(spans @ ~marked == 0)


def _covariance(loadings: Matrix, error: Arma) -> Matrix:
    """Return L R L', for the `loadings` L and the `error`'s correlations over time R."""
    if not loadings.any():
        return np.zeros((len(loadings),) * 2)
    return np.asarray(
        loadings @ (Stationary(error.autocorrelations(loadings.shape[1])) @ loadings.T)
    )


def _own_bias(plan: Plan, *, census: bool) -> Wander | None:
    """Return the bias of a total's own figures, or None if it is like any other survey's.

    A total with benchmarks may be at any level, and a census without them has no bias.
    """
    if len(plan.benchmarks):
        return Wander(FREE, plan.drift)
    return Wander() if census else None
