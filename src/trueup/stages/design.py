"""What the survey's design says of each series' error autocorrelation."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from trueup.core.arma import CLOSE, LONGEST, Arma, following
from trueup.core.arrays import Matrix
from trueup.core.rotation.patterns import Pattern
from trueup.core.varma import fit_varma
from trueup.errors import InputError
from trueup.periods import parse_period
from trueup.settings.model import ModelSettings
from trueup.stages.group_errors import group_errors
from trueup.stages.groups import places
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.stage import Tables

_STANDARD_ERRORS = 2.5
CORRELATION_COLUMNS = {
    "series": "str",
    "source": "str",
    "lag": "int64",
    "correlation": "float64",
    "modelled": "float64",
}


class _Evidence(NamedTuple):
    """Autocorrelations from lag 1, and how far from them an ARMA(1,1) may lie."""

    correlations: tuple[float, ...]
    source: str
    tolerance: float = CLOSE


def design_errors(
    tables: Tables, settings: Mapping[str, ModelSettings] | None = None
) -> tuple[dict[str, tuple[Arma, str]], pd.DataFrame]:
    """Return a process and its source for each series that has one, and the correlations.

    Rotation groups come first, then design covariances, then a rotation pattern in the `settings`
    of a series. Covariances that say nothing of any lag but 0 give way to a pattern.
    """
    evidence = _from_covariances(tables) | _from_groups(tables)
    for name, chosen in (settings or {}).items():
        silent = name not in evidence or not any(evidence[name].correlations)
        if silent and chosen.rotation is not None and chosen.leaves_error_open:
            evidence[name] = _from_pattern(name, Pattern.parse(chosen.rotation), chosen)
    found, rows = {}, []
    for name, (correlations, source, tolerance) in sorted(evidence.items()):
        process = _process(correlations, tolerance)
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


@lru_cache(maxsize=64)
def _process(correlations: tuple[float, ...], tolerance: float) -> Arma:
    """Where an ARMA(1,1) will not do and the overlap ends at lag q, prefer the exact MA(q)."""
    process = following(correlations, tolerance)
    order = len(np.trim_zeros(correlations, "b"))
    if len(process.ar) < 2 or order == len(correlations) or order > LONGEST:
        return process
    # A trace of white noise keeps the roots off the unit circle when units never change.
    moments = np.array([1.01, *correlations]).reshape(-1, 1, 1)
    exact, failure = fit_varma(moments, "vma", order)
    return process if failure else Arma((), tuple(round(-it.item(), 5) + 0.0 for it in exact.ma))


def _from_groups(tables: Tables) -> dict[str, _Evidence]:
    if "rotation_groups" not in tables:
        return {}
    panel, found = Panel.of(tables["standard_errors"]), {}
    for name, groups in group_errors(tables, panel):
        if not groups.unusable:
            correlations = groups.correlations(panel.frequency * 5 // 4)
            # Bartlett's standard error of a distant autocorrelation.
            noise = np.sqrt((1 + 2 * correlations @ correlations) / groups.pseudo.effective_length)
            tolerance = max(CLOSE, _STANDARD_ERRORS * float(noise))
            found[name] = _Evidence(tuple(correlations.tolist()), "rotation groups", tolerance)
    return found


def _from_pattern(name: str, pattern: Pattern, settings: ModelSettings) -> _Evidence:
    given, share = settings.unit_correlation, settings.cluster_share
    if given is None:
        raise InputError(
            f"model.rotation is set, but {name} has no unit_correlation. Set that too, or give "
            "its rotation groups."
        )
    lags = np.arange(max(pattern.reach + 3, 12) + 1)
    units = np.take([1, *given], lags, mode="clip") if isinstance(given, tuple) else given**lags
    clusters = (settings.cluster_correlation or 0.0) ** lags
    correlations = pattern.autocovariances((1 - share) * units, share * clusters)
    if np.linalg.eigvalsh(toeplitz(correlations))[0] < -1e-9:
        raise InputError(
            f"model.unit_correlation of {name} gives some sum of errors a negative variance, so no "
            "survey can have it. Check the list, or give a single number."
        )
    return _Evidence(tuple(correlations[1:].tolist()), "rotation pattern")


def _from_covariances(tables: Tables) -> dict[str, _Evidence]:
    if "design_covariances" not in tables:
        return {}
    table, found = tables["design_covariances"], {}
    for name, rows in table[table["series"] == table["other"]].groupby("series"):
        if correlations := _averaged(rows):
            # Lags beyond a year are those of units that return, which no ARMA(1,1) follows.
            returning = len(correlations) > parse_period(rows["period"].iloc[0]).frequency
            tolerance = CLOSE if returning else np.inf
            found[str(name)] = _Evidence(tuple(correlations), "design covariances", tolerance)
    return found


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
