"""Each series' unit draws, related to other series' as the survey's design says."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.sources import Figures
from trueup.core.classification.structure import connected
from trueup.core.uncertainty.replicates import Replicates
from trueup.core.uncertainty.roots import symmetric_root
from trueup.stages.data.design import sampling_correlations
from trueup.stages.data.view import ReleaseData

Correlations = Mapping[tuple[str, str], Vector]

_OF_THE_SAMPLE = ("sampling", "signal", "bias")
"""The sources that a total shares with its parts, if it comes from their sample."""


class Sources:
    """Draws in which related samples err together, and a total with the parts of its sample."""

    def __init__(self, data: ReleaseData) -> None:
        self._draws, self._panel, self.count = data.draws, data.panel, data.draws.count
        self._sums = dict(_same_sample_totals(data))
        self._correlations = sampling_correlations(data, data.surveys.keys() - self._sums.keys())
        names = sorted({name for pair in self._correlations for name in pair})
        self._related = {name: row for row, name in enumerate(names)}
        self._sampling = self._related_draws()

    def unit(self, series: str, source: str, ordinals: Indices) -> Matrix:
        """Return a row of draws for each period."""
        columns = ordinals - self._panel.origin
        if source == "sampling" and series in self._related:
            return self._sampling[self._related[series]][columns]
        draws = self._draws.unit(series, source, ordinals)
        if source in _OF_THE_SAMPLE and series in self._sums:
            sizes = {part: own[columns] for part, own in self._sums[series].items()}
            apart = variances = np.sum(np.square([*sizes.values()]), axis=0)
            for (one, other), correlation in self._correlations.items():
                if source == "sampling" and one in sizes and other in sizes:
                    variances = variances + 2 * sizes[one] * sizes[other] * correlation[columns]
            here = variances > 1e-6 * apart  # Errors that cancel leave the total its own.
            terms = (
                own[:, None] * self.unit(part, source, ordinals) for part, own in sizes.items()
            )
            draws[here] = np.asarray(sum(terms))[here] / np.sqrt(variances[here, None])
        return draws

    def _related_draws(self) -> Replicates:
        panel, rows = self._panel, self._related
        independent = Replicates(len(rows), panel.length, self.count)
        if not rows:
            return independent
        for name, row in rows.items():
            independent[row] = self._draws.unit(name, "sampling", panel.ordinals)
        mixings = list(_mixings(self._correlations, rows))

        def relate(draws: Matrix) -> Matrix:
            for members, mixing in mixings:
                draws[members] = (mixing @ draws[members].swapaxes(0, 1)).swapaxes(0, 1)
            return draws

        return independent.through(relate)


def _mixings(
    correlations: Correlations, rows: Mapping[str, int]
) -> Iterator[tuple[Indices, Matrix]]:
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
    panel, sourced = data.layout.panel, sourced_totals(data)
    values, se = panel.arrays(data["standard_errors"], "value", "se")
    se = np.where(np.isnan(values), np.nan, se)
    for total in totals:
        weights = hierarchy.weights(total, panel.ordinals)
        sizes = np.array(
            [np.where(own != 0, own * se[panel.rows[part]], 0.0) for part, own in weights.items()]
        )
        summed = ~sourced[panel.rows[total]] & np.isfinite(sizes).all(axis=0)
        if (sizes := np.where(summed, sizes, 0.0)).any():
            yield total, dict(zip(weights, sizes, strict=True))


def sourced_totals(data: ReleaseData) -> Mask:
    """Mark, over the layout, the figures of totals that have another source than their parts."""
    panel, classification = data.layout.panel, data.layout.classification
    values, se = panel.arrays(data["standard_errors"], "value", "se")
    for total in data.hierarchy.leaves.keys() - data.surveys.keys():
        # A total above an unsupplied one is compared with the parts further down.
        weights = data.hierarchy.weights(total, panel.ordinals)
        rows, sizes = [panel.rows[part] for part in weights], np.array([*weights.values()])
        values[panel.rows[total]] = np.where(sizes != 0, sizes * values[rows], 0.0).sum(axis=0)
        se[panel.rows[total]] = np.sqrt(np.nansum((sizes * se[rows]) ** 2, axis=0))
    others = Figures.of(values, se).other_source(
        classification.matrix, classification.totals, classification.active
    )
    sourced = np.zeros(panel.covered.shape, dtype=bool)
    np.logical_or.at(sourced, classification.totals, others)
    return sourced
