"""What measures the bias of a family: the benchmarks at every level, and totals from elsewhere."""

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
    """A `source`, and what its gaps were made from.

    Each is the log of one of `targets` over one of `sums`, both less what is fixed. `spans` sum the
    panel's periods into those. `used` marks the series' benchmarks that are among them, and
    `sample_noise_share` is the sample's share of the noise in the others.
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
        modelled = data.settings.reconcile.method == "model"
        met = {name for name, plan in plans.items() if plan.joint and plan.pooled is None}
        self._others = {
            total
            for total in sample.sourced & sample.outside
            if modelled and not met.issuperset(data.hierarchy.parts(total))
        }
        self._elsewhere = data.totals.by_series(OTHER_SOURCES, panel)
        self._censuses = data.totals.ever(("census",))
        benchmarked = np.zeros(panel.covered.shape, dtype=bool)
        for name, plan in plans.items():
            row = panel.rows[name]
            benchmarked[row, panel.starts[row] + plan.benchmarks.terms[1]] = True
        classification = data.layout.classification
        self._said_below = classification.complete(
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
        by_period = {
            name for name in names if name in self._others and len(self._periods(name, knots))
        }
        overlaps = [self._overlaps(family, cells, kind) for kind in (by_benchmarks, by_period)]
        sampled = [name for name in cells if plans[name].survey.sampled]
        largest = max(sampled, key=lambda name: np.nansum(plans[name].survey.errors), default=None)
        usual = NOMINAL_ERROR if largest is None else plans[largest].error
        return [
            self._measure(
                name, family, knots, usual, max(overlap.get(name, 1.0) for overlap in overlaps)
            )
            for name in names
            if name in by_benchmarks or name in by_period
        ]

    def _overlaps(self, family: Family, cells: list[str], sources: set[str]) -> dict[str, float]:
        """Return how many of some sources cover each one's series, on average."""
        cell_names = set(cells)
        of_group = Counter(family.above[name][-1] for name in sources - cell_names)
        covers, sizes = np.zeros((2, len(family.groups)))
        overlaps = {}
        for cell in cells:
            groups = list(family.above[cell])
            count = sum(of_group[group] for group in groups) + (cell in sources)
            covers[groups] += count
            sizes[groups] += 1
            overlaps[cell] = float(count)
        means = covers / sizes.clip(1)
        return {
            name: max(overlaps.get(name, means[family.above[name][-1]]), 1.0) for name in sources
        }

    def _benchmark_spans(self, name: str) -> Matrix:
        panel, benchmarks = self._sample.panel, self._plans[name].benchmarks
        spans = np.zeros((len(benchmarks), panel.length))
        spans[:, panel.span(panel.rows[name])] = benchmarks.spans
        return spans

    def _usable(self, name: str) -> Mask:
        """Mark the benchmarks that have a relative gap, and do not only repeat the parts'."""
        plan, spans = self._plans[name], self._benchmark_spans(name)
        repeated = spans @ ~self._said_below[self._sample.panel.rows[name]] == 0
        # Later benchmarks must not reach frozen periods, by way of any series.
        settled = np.arange(len(spans)) < len(plan.rows.settled(name, plan.survey))
        return np.asarray(
            self._have_gaps(name, spans, plan.benchmarks.values) & ~repeated & settled
        )

    def _periods(self, name: str, knots: Knots) -> Matrix:
        """Return the spans, one for each knot, over which a total's own figures have a gap."""
        figures = self._figures(name)[0]
        numbers = (knots.length - 1 - np.arange(knots.length)) // knots.step
        spans = (numbers == np.arange(numbers[0], -1, -1)[:, None]).astype(float)
        complete = spans @ np.isnan(figures) == 0
        return np.asarray(
            spans[complete & self._have_gaps(name, spans, spans @ np.nan_to_num(figures))]
        )

    def _have_gaps(self, name: str, spans: Matrix, targets: Vector) -> Mask:
        sample, row = self._sample, self._sample.panel.rows[name]
        positive = spans @ ~((sample.signal[row] >= 0) & (sample.raw[row] >= 0)) == 0
        signal, raw, fixed = (
            spans @ np.nan_to_num(table[row]) for table in (sample.signal, sample.raw, sample.fixed)
        )
        return np.asarray(positive & (signal > 0) & (raw > 0) & (targets > fixed))

    def _figures(self, name: str) -> tuple[Vector, Vector]:
        """Return a total's own figures and their errors, over the panel."""
        panel, survey = self._sample.panel, self._plans[name].survey
        values, se = np.full(panel.length, np.nan), np.zeros(panel.length)
        span = panel.span(panel.rows[name])
        values[span] = survey.values
        values[~self._elsewhere[panel.rows[name]]] = np.nan
        se[span] = (
            survey.errors if survey.has_standard_errors else NOMINAL_CV * np.abs(survey.values)
        )
        return values, np.nan_to_num(se)

    def _measure(
        self, name: str, family: Family, knots: Knots, usual: Arma, overlap: float
    ) -> Measurement:
        sample, plan, row = self._sample, self._plans[name], self._sample.panel.rows[name]
        used, (figures, own_se) = self._usable(name), self._figures(name)
        benchmarks = plan.benchmarks.where(used)
        periods = (
            self._periods(name, knots) if name in self._others else np.zeros((0, knots.length))
        )
        spans = np.vstack([self._benchmark_spans(name)[used], periods])
        periodic = np.arange(len(spans)) >= len(benchmarks)
        signal, raw, fixed, variances, squares = (
            np.nan_to_num(table[row])
            for table in (sample.signal, sample.raw, sample.fixed, sample.variances, sample.squares)
        )
        targets = np.append(benchmarks.values, periods @ np.nan_to_num(figures)) - spans @ fixed
        sums = spans @ signal
        error = plan.error if plan.survey.sampled and name not in sample.outside else usual
        sample_noise = _covariance(spans * np.sqrt(variances) / sums[:, None], error)
        own_error = plan.error if plan.survey.has_standard_errors else NOMINAL_ERROR
        source_noise = _covariance(periodic[:, None] * spans * own_se / targets[:, None], own_error)
        stated = np.append(
            np.maximum(benchmarks.variances, benchmarks.slack), np.zeros(len(periods))
        )
        inside = spans.any(axis=0)
        source = Source(
            groups=family.above[name],
            loadings=spans * signal / sums[:, None] @ knots.basis,
            noise=sample_noise + source_noise + np.diag(stated / targets**2),
            gaps=np.log(targets / sums),
            raw_gaps=np.log(targets / (spans @ raw)),
            periodic=periodic,
            known=_own_bias(plan, census=name in self._censuses),
            concentration=min(float(squares[inside].sum() / (signal[inside] ** 2).sum()), 1.0),
            overlap=overlap,
            drift=0.0 if name in sample.outside else plan.drift,
            already_benchmarked=plan.already_benchmarked,
        )
        sample_noise_share = sample_noise.trace() / ((sample_noise + source_noise).trace() or 1.0)
        return Measurement(
            name, source, csr_array(spans), sums, targets, used, float(sample_noise_share)
        )


def measured_families(
    data: ReleaseData, sample: Sample, plans: Mapping[str, Plan]
) -> Iterator[tuple[Family, Knots, list[Measurement]]]:
    """Yield each family whose bias anything measures."""
    sources = BiasSources(data, sample, plans)
    for family in sample.families:
        if measurements := sources.of(family):
            yield family, sources.knots(family), measurements


def _covariance(loadings: Matrix, error: Arma) -> Matrix:
    if not loadings.any():
        return np.zeros((len(loadings),) * 2)
    return np.asarray(
        loadings @ (Stationary(error.autocorrelations(loadings.shape[1])) @ loadings.T)
    )


def _own_bias(plan: Plan, *, census: bool) -> Wander | None:
    """Return the bias of a total's own figures, unless it is that of any other survey."""
    if len(plan.benchmarks):
        return Wander(FREE, plan.drift)
    return Wander() if census else None
