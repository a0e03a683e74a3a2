"""What the survey's design says of each series' error autocorrelation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trueup.core.arma import Arma, matching
from trueup.core.arrays import Matrix
from trueup.periods import parse_period
from trueup.stages.groups import places
from trueup.stages.records import tabulate
from trueup.stages.stage import Tables

CORRELATION_COLUMNS = {
    "series": "str",
    "source": "str",
    "lag": "int64",
    "correlation": "float64",
    "modelled": "float64",
}


def design_errors(tables: Tables) -> tuple[dict[str, tuple[Arma, str]], pd.DataFrame]:
    """Return a process and its source for each series that has one, and the correlations."""
    found, rows = {}, []
    for name, (correlations, source) in _correlations(tables).items():
        process = matching(correlations)
        found[name] = process, source
        modelled = process.autocorrelations(len(correlations) + 1)[1:]
        rows += [
            (name, source, lag, *pair)
            for lag, pair in enumerate(zip(correlations, modelled, strict=True), 1)
        ]
    return found, tabulate(rows, CORRELATION_COLUMNS)


def mean_covariances(
    tables: Tables, names: Sequence[str], origin: int, length: int, scales: Matrix
) -> Matrix | None:
    """Average the named series' design covariances over time, as Cov(e[t - lag], e[t]).

    Each is first divided by the `scales[T, series]` of its two cells, and is left out if either is
    zero or NaN. A lag with no rows is zero. None means that some pair has no covariance at lag 0.
    """
    if "design_covariances" not in tables:
        return None
    table, index = tables["design_covariances"], pd.Index(names)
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
    return means


def _correlations(tables: Tables) -> dict[str, tuple[list[float], str]]:
    if "design_covariances" not in tables:
        return {}
    table = tables["design_covariances"]
    own = table[table["series"] == table["other"]]
    averaged = {str(name): _averaged(rows) for name, rows in own.groupby("series")}
    return {name: (found, "design covariances") for name, found in averaged.items() if found}


def _averaged(rows: pd.DataFrame) -> list[float]:
    """Pool a series' covariances over time. A lag with no row has no units in common."""
    periods = [parse_period(text) for text in rows["period"]]
    ordinals = np.array([period.ordinal for period in periods])
    lags = max(int(rows["lag"].max()), periods[0].frequency)
    grid = np.zeros((int(np.ptp(ordinals)) + 1, lags + 1))
    grid[ordinals - ordinals.min(), rows["lag"]] = rows["covariance"]
    errors = np.sqrt(grid[:, 0].clip(0))
    correlations = []
    for lag in range(1, min(lags, len(grid) - 1) + 1):
        scales = errors[lag:] * errors[:-lag]
        if not scales.any():
            break
        correlations.append(float(grid[lag:, lag][scales > 0].sum() / scales.sum()))
    return correlations
