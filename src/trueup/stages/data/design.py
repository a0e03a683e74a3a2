"""The tables of the survey's design, as arrays."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.panels.group_errors import GroupErrors
from trueup.core.rotation.lineages import by_lineage
from trueup.periods import parse_period
from trueup.stages.data.compositions import has_known_whole
from trueup.stages.data.panel import Panel
from trueup.stages.data.view import ReleaseData


def group_arrays(
    rotation_groups: pd.DataFrame, names: Sequence[str], origin: int, length: int
) -> tuple[Matrix, Indices]:
    """Return the named series' `values[T, K, series]` and `waves[T, K]`, from the period `origin`.

    A column follows a sample and then its replacements, whatever their labels.
    An absent cell is NaN, and its wave is 0.
    """
    rows = rotation_groups[rotation_groups["series"].isin(names)]
    times = places(rows, origin)
    inside = (times >= 0) & (times < length)
    rows, times = rows[inside], times[inside]
    groups, labels = pd.factorize(rows["group"], sort=True)
    values = np.full((length, len(labels), len(names)), np.nan)
    waves = np.zeros((length, len(labels)), dtype=np.int64)
    columns = pd.Index(names).get_indexer(pd.Index(rows["series"]))
    values[times, groups, columns] = rows["value"].to_numpy(float, na_value=np.nan)
    np.maximum.at(waves, (times, groups), rows["wave"].to_numpy(np.int64))
    return by_lineage(values, waves)


def places(rows: pd.DataFrame, origin: int) -> Indices:
    """Return how many periods after the ordinal `origin` each row lies."""
    codes, texts = pd.factorize(rows["period"])
    ordinals = np.array([parse_period(text).ordinal for text in texts], dtype=np.int64)
    return np.asarray(ordinals[codes] - origin)


def group_errors(data: ReleaseData, panel: Panel) -> Iterator[tuple[str, GroupErrors]]:
    """Yield each of the panel's series that has rotation groups, in order of name."""
    for key, rows in data["rotation_groups"].groupby("series"):
        if (name := str(key)) in panel.rows:
            values, waves = group_arrays(rows, [name], panel.origin, panel.length)
            yield name, GroupErrors(values[..., 0], waves)


def mean_covariances(
    data: ReleaseData, names: Sequence[str], origin: int, length: int, scales: Matrix
) -> Matrix | None:
    """Average the named series' design covariances over time, as Cov(e[t - lag], e[t]).

    Each is first divided by the `scales[T, series]` of its two cells, and is left out if either is
    zero or NaN. A lag with no rows is zero, but a pair with only lag 0 fades as its two series do.
    None means that some pair has no covariance at lag 0.
    """
    table, index = data["design_covariances"], pd.Index(names)
    rows = table[table["series"].isin(names) & table["other"].isin(names)]
    times, lags = places(rows, origin), rows["lag"].to_numpy(np.int64)
    inside = (times >= lags) & (times < length)
    rows, times, lags = rows[inside], times[inside], lags[inside]
    late, early = (index.get_indexer(pd.Index(rows[column])) for column in ("series", "other"))
    divisors = scales[times - lags, early] * scales[times, late]
    cells = np.full((lags.max(initial=0) + 1, length, len(names), len(names)), np.nan)
    cells[lags, times, early, late] = rows["covariance"].to_numpy(float) / np.where(
        divisors == 0, np.nan, divisors
    )
    cells[0] = np.where(np.isnan(cells[0]), cells[0].transpose(0, 2, 1), cells[0])
    counts = np.isfinite(cells).sum(axis=1)
    if not counts[0].all():
        return None
    means = np.asarray(np.nansum(cells, axis=1) / counts.clip(1))
    means[0] = (means[0] + means[0].T) / 2
    autocorrelations = means.diagonal(axis1=1, axis2=2) / means[0].diagonal().clip(1e-300)
    unstated = ~counts[1:].any(axis=0) & ~counts[1:].any(axis=0).T
    means[1:, unstated] = (
        means[0] * (autocorrelations[:, :, None] + autocorrelations[:, None, :]) / 2
    )[1:, unstated]
    return means


def sampling_correlations(
    data: ReleaseData, among: Collection[str]
) -> dict[tuple[str, str], Vector]:
    """Return each period's correlation between the sampling errors of pairs of series.

    It is the design's, or else that of the rotation groups of two parts of one composition. The
    parts of a known whole that have neither are taken to come from a multinomial sample.
    """
    panel = data.panel
    correlations: dict[tuple[str, str], Vector] = {}
    names = {name for name in among if name in data.surveys and data.surveys[name].sampled}
    grouped = names.intersection(data["rotation_groups"]["series"].unique())
    for composition, listed in data["compositions"].groupby("composition")["part"]:
        if names.issuperset(listed) and has_known_whole(data, str(composition)):
            correlations |= _multinomial(data, sorted(listed))
        if len(parts := sorted(grouped.intersection(listed))) > 1:
            values = group_arrays(data["rotation_groups"], parts, panel.origin, panel.length)
            between = _between_groups(*values)
            for (i, one), (j, other) in combinations(enumerate(parts), 2):
                correlations[one, other] = np.full(panel.length, between[i, j])
    table = data["design_covariances"]
    rows = table[(table["lag"] == 0) & (table["series"] != table["other"])]
    rows = rows[rows["series"].isin(names) & rows["other"].isin(names)]
    if rows.empty:
        return correlations
    (se,) = panel.arrays(data["standard_errors"], "se")
    for pair, pair_rows in rows.groupby(["series", "other"]):
        one, other = sorted(map(str, pair))
        times = places(pair_rows, panel.origin)
        inside = (times >= 0) & (times < panel.length)
        times, given = times[inside], pair_rows["covariance"].to_numpy(float)[inside]
        scales = se[panel.rows[one], times] * se[panel.rows[other], times]
        if (known := (scales > 0) & np.isfinite(given)).any():
            ratios = (given[known] / scales[known]).clip(-1, 1)
            correlations[one, other] = np.full(panel.length, ratios.mean())
            correlations[one, other][times[known]] = ratios
    return correlations


def _multinomial(data: ReleaseData, parts: Sequence[str]) -> dict[tuple[str, str], Vector]:
    means = np.array([np.nanmean(data.surveys[part].values) for part in parts])
    odds = dict(zip(parts, means / (means.sum() - means), strict=True))
    return {
        (one, other): np.full(data.panel.length, -np.sqrt(odds[one] * odds[other]))
        for one, other in combinations(parts, 2)
    }


def _between_groups(values: Matrix, waves: Indices) -> Matrix:
    """Return the correlations of the groups' deviations from their mean and their wave's bias."""
    complete = np.asarray(np.isfinite(values).all(axis=2))
    counts = complete.sum(axis=1).clip(1)[:, None, None]
    known = np.where(complete[..., None], values, 0.0)
    deviations = (known - known.sum(axis=1, keepdims=True) / counts)[complete]
    for wave in np.unique(waves[complete]):
        in_wave = waves[complete] == wave
        deviations[in_wave] -= deviations[in_wave].mean(axis=0)
    scaled = deviations / np.linalg.norm(deviations, axis=0).clip(1e-300)
    return np.asarray(scaled.T @ scaled)
