"""Take returns and their strata to estimates, and say where a rule stood in for data."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs import tables
from trueup.inputs.layouts import columns
from trueup.inputs.returns.cleaning import clean_returns
from trueup.inputs.returns.contributions import contributions
from trueup.inputs.returns.estimators import ESTIMATORS, sums_query
from trueup.inputs.returns.opening import Workspace, open_file, open_frame, workspace
from trueup.inputs.returns.strata import population
from trueup.inputs.returns.variances import MOST_SHARING, borrowed, covariances
from trueup.inputs.source import Source
from trueup.periods import format_period
from trueup.settings.inputs import InputSettings, ReturnsSettings

_FALLBACKS = {
    "one_unit_stratum": "one return to stand for several units. The variance there is borrowed "
    "from the other strata, or left blank if there are none",
    "unmatched_stratum": "fewer than two units in common with the period before, or none above "
    "zero. The ratio estimator is used there",
}


@dataclass(frozen=True)
class ReturnsEstimates:
    """`fallbacks` holds a series, a period, a flag and a message for each rule that was applied.

    The count of each figure's `contributors` and its `largest_units` are there if they were asked
    for.
    """

    estimates: pd.DataFrame
    covariances: pd.DataFrame
    remarks: list[str]
    fallbacks: list[tuple[str, str, str, str]]
    contributors: pd.DataFrame | None = None
    largest_units: pd.DataFrame | None = None


def estimate_file(
    path: Path, strata: bytes, settings: InputSettings, *, units: bool = False
) -> ReturnsEstimates:
    """Estimate from a file of returns and the bytes of its strata."""
    source = tables.source(strata, settings.path("strata"), columns.STRATA, settings.strata)
    with workspace(settings.path("returns"), settings.returns) as space:
        open_file(space, path)
        return _estimate(space, source, units=units)


def estimate_frames(
    returns: pd.DataFrame, strata: pd.DataFrame, settings: ReturnsSettings
) -> ReturnsEstimates:
    """Estimate from DataFrames."""
    if not isinstance(returns, pd.DataFrame):
        raise InputError(f"returns is a {type(returns).__name__}, but should be a DataFrame.")
    source = columns.from_frame(strata, columns.STRATA, "strata")
    with workspace("returns", settings) as space:
        open_frame(space, returns)
        return _estimate(space, source, units=True)


def _estimate(space: Workspace, source: Source, *, units: bool) -> ReturnsEstimates:
    sample = clean_returns(space, shared_strata="series" not in source.columns)
    sums, method = space.frame(sums_query("returns")), space.settings.estimator
    if sums.empty:
        raise InputError(f"{space.name}: every value is blank. Fill in the value column.")
    strata = population(source, sample, sums, ratio=method != "expansion")
    estimator = ESTIMATORS[method](strata, space)
    draws = _samples(space, sample.cells, shared="series" not in source.columns)
    lagged = covariances(space, estimator.terms, sample.frequency, draws)
    variances = lagged[(lagged["lag"] == 0) & (lagged["cell"] == lagged["other"])]
    own = strata[["cell", "t"]].merge(variances, "left")["covariance"]
    sampled = strata["n"] < strata["count"]
    strata = strata.assign(
        estimate=estimator.totals,
        variance=own.fillna(0.0).clip(lower=0),
        sampled=sampled,
        one_unit_stratum=sampled & (strata["n"] == 1) & own.isna(),
        unmatched_stratum=False if estimator.unmatched is None else estimator.unmatched,
        period=[format_period(t, sample.frequency) for t in strata["t"]],
    )
    strata["variance"] = strata["variance"].mask(strata["one_unit_stratum"], borrowed(strata))
    lagged = lagged.merge(strata[["cell", "t", "series", "period"]]).sort_values("cell")
    lagged["other"] = lagged["other"].map(sample.cells["series"]).astype("str")
    keys = ["series", "other", "period", "lag"]
    return ReturnsEstimates(
        _totals(strata, space.name),
        lagged.groupby(keys, as_index=False)[["covariance"]].sum(),
        [*source.remarks, *space.remarks],
        _fallbacks(strata),
        *(contributions(space, strata) if units else ()),
    )


def _samples(space: Workspace, cells: pd.DataFrame, *, shared: bool) -> "pd.Series[int]":
    """Number the samples: one for each stratum if series share them, or else for each cell."""
    most = int(cells["stratum"].value_counts().max())
    if shared and most > MOST_SHARING:
        space.remarks.append(
            f"{space.name}: {most} series share a stratum, which is over {MOST_SHARING}, so their "
            "errors are taken as independent. Give their covariances in design_covariances."
        )
    keys = ["stratum"] if shared and most <= MOST_SHARING else ["series", "stratum"]
    return cells.groupby(keys).ngroup()


def _totals(strata: pd.DataFrame, name: str) -> pd.DataFrame:
    groups = strata.assign(unknown=strata["variance"].isna()).groupby(["series", "period"])
    sums = groups[["estimate", "variance", "sampled", "unknown"]].sum()
    # A sample that happens to show no spread is no census.
    unknown = (sums["unknown"] > 0) | ((sums["sampled"] > 0) & (sums["variance"] == 0))
    table = sums.assign(value=sums["estimate"], se=np.sqrt(sums["variance"].mask(unknown)))
    return tables.clean("estimates", table[["value", "se"]].reset_index(), name)


def _fallbacks(strata: pd.DataFrame) -> list[tuple[str, str, str, str]]:
    found = []
    for flag, what in _FALLBACKS.items():
        listed = strata[strata[flag]].groupby(["series", "period"])["stratum"].agg(", ".join)
        found += [
            (series, period, flag, f"In {period}, {series} has strata ({names}) with {what}.")
            for series, period, names in listed.reset_index().to_numpy()
        ]
    return found
