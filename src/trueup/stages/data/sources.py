"""Each series' unit draws, related to other series' as the survey's design says."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from functools import partial

import numpy as np

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.classification.structure import connected
from trueup.core.uncertainty.replicates import Replicates, spread
from trueup.core.uncertainty.roots import symmetric_root
from trueup.stages.data.design import sampling_correlations
from trueup.stages.data.related_parts import Mixing, implied_mixings, mixed
from trueup.stages.data.totals import OTHER_SOURCES
from trueup.stages.data.view import ReleaseData

Correlations = Mapping[tuple[str, str], Vector]

_OF_THE_SAMPLE = ("sampling", "signal", "bias")
"""The sources that a total shares with its parts, if it comes from their sample."""


class Sources:
    """Draws in which related samples err together, and a total with the parts of its sample."""

    def __init__(self, data: ReleaseData) -> None:
        self._draws, self._panel, self.count = data.draws, data.layout.panel, data.draws.count
        self._sums = dict(_same_sample_totals(data))
        mixings = _sampling_mixings(data, self._sums.keys())
        rows = sorted({row for members, _ in mixings for row in members.tolist()})
        self._related = {self._panel.names[row]: place for place, row in enumerate(rows)}
        self._sampling = Replicates(len(rows), self._panel.length, self.count)
        if rows:
            for name, place in self._related.items():
                self._sampling[place] = self._draws.unit(name, "sampling", self._panel.ordinals)
            placed = [(np.searchsorted(rows, members), mixing) for members, mixing in mixings]
            self._sampling = self._sampling.through(partial(mixed, placed))

    def unit(self, series: str, source: str, ordinals: Indices) -> Matrix:
        """Return a row of draws for each period."""
        columns = ordinals - self._panel.origin
        if source == "sampling" and series in self._related:
            return self._sampling[self._related[series]][columns]
        draws = self._draws.unit(series, source, ordinals)
        if source in _OF_THE_SAMPLE and series in self._sums:
            sizes = {part: se[columns] for part, se in self._sums[series].items()}
            summed = np.asarray(
                sum(se[:, None] * self.unit(part, source, ordinals) for part, se in sizes.items())
            )
            deviations = spread(summed)
            # Errors that cancel altogether leave the total its own.
            here = deviations > 1e-3 * np.linalg.norm([*sizes.values()], axis=0)
            draws[here] = summed[here] / deviations[here, None]
        return draws


def _sampling_mixings(data: ReleaseData, sums: Set[str]) -> list[Mixing]:
    """Relate series as the design says, and any others as their totals' standard errors do."""
    panel, hierarchy = data.layout.panel, data.hierarchy
    correlations = sampling_correlations(data, data.surveys.keys() - sums)
    mixings = list(_mixings(correlations, panel.rows))
    designed = {name for pair in correlations for name in pair}
    supplied = sums & set(data["total_sources"]["series"])
    totals = {total for total in supplied if designed.isdisjoint(hierarchy.leaves[total])}
    if totals:
        se, imputed = panel.arrays(data["standard_errors"], "se", "imputed")
        se[(imputed == 1) | data.totals.by_series(OTHER_SOURCES, panel)] = np.nan
        mixings += implied_mixings(panel, se, hierarchy, totals)
    return mixings


def _mixings(correlations: Correlations, rows: Mapping[str, int]) -> Iterator[Mixing]:
    """Yield each connected set of series, with the root of its correlations in each period."""
    labels = connected([[rows[name] for name in pair] for pair in correlations], len(rows))
    pairs = defaultdict(list)
    for (one, other), correlation in correlations.items():
        pairs[labels[rows[one]]].append((rows[one], rows[other], correlation))
    for label, listed in pairs.items():
        members = np.flatnonzero(labels == label)
        ones, others, values = zip(*listed, strict=True)
        distinct, periods = np.unique(np.transpose(values), axis=0, return_inverse=True)
        matrices = np.tile(np.eye(len(members)), (len(distinct), 1, 1))
        first, second = np.searchsorted(members, [ones, others])
        matrices[:, first, second] = matrices[:, second, first] = distinct
        yield members, symmetric_root(matrices)[periods.ravel() if len(distinct) > 1 else 0]


def _same_sample_totals(data: ReleaseData) -> Iterator[tuple[str, dict[str, Vector]]]:
    """Yield each total that is the sum of its parts, with the size of each part's error in it.

    Those sizes are zero in a period where it has another source, or a part is blank.
    """
    hierarchy, surveys = data.hierarchy, data.surveys
    totals = [
        total
        for total, leaves in hierarchy.leaves.items()
        if total in surveys and leaves.keys() <= surveys.keys()
    ]
    if not totals:
        return
    panel, sourced = data.layout.panel, data.totals.by_series(OTHER_SOURCES, data.layout.panel)
    values, se = panel.arrays(data["standard_errors"], "value", "se")
    se = np.where(np.isnan(values), np.nan, se)
    for total in totals:
        weights = hierarchy.weights(total, panel.ordinals)
        sizes = np.array(
            [
                np.where(weight != 0, weight * se[panel.rows[part]], 0.0)
                for part, weight in weights.items()
            ]
        )
        summed = ~sourced[panel.rows[total]] & np.isfinite(sizes).all(axis=0)
        if (sizes := np.where(summed, sizes, 0.0)).any():
            yield total, dict(zip(weights, sizes, strict=True))
