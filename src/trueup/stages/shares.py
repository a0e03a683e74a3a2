"""The `shares` stage: the published levels as shares and rates, with their errors."""

import numpy as np
import pandas as pd
from scipy.special import logit

from trueup.core.arrays import Matrix
from trueup.core.compositions.logratios import (
    Bands,
    Ratios,
    contrasts,
    integrate,
    log_ratios,
    part_variances,
)
from trueup.settings import Settings
from trueup.stages.composition_data import Parts, parts_by_composition, proportions
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import remarks_table
from trueup.stages.stage import Stage, Tables
from trueup.stages.workers import Workers

_KEYS = ["composition", "name", "period"]
_COLUMNS = dict.fromkeys(_KEYS, "str") | dict.fromkeys(Bands._fields, "float64")


def run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Divide the levels by their whole, wherever every part is published."""
    listed = parts_by_composition(tables)
    panel = Panel.of(tables["reconciled"])
    raw, adjusted, remarks = [], [], []
    for name, own in listed.items():
        parts = Parts(name, own, settings.shares.for_composition(name), panel, tables)
        raw += _rows(parts, settings, "reconciled", "smoothed")
        adjusted += _rows(parts, settings, "post_adjusted", "seasonally_adjusted")
        remarks += parts.remarks
    adjusted_shares = tabulate(adjusted, _COLUMNS)
    both = tabulate(raw, _COLUMNS).assign(seasonally_adjusted=adjusted_shares["value"])
    rated = both["name"].isin(list(settings.shares.rates))
    return {
        "shares": both[~rated]
        .rename(columns={"name": "part", "value": "share"})
        .reset_index(drop=True),
        "rates": both[rated].rename(columns={"name": "rate"}).reset_index(drop=True),
        "adjusted_shares": adjusted_shares,
        "shares_remarks": remarks_table(dict.fromkeys(remarks)),
    }


def _rows(parts: Parts, settings: Settings, stage: str, kind: str) -> list[tuple[object, ...]]:
    names, ratios = proportions(parts.parts, settings.shares)
    levels = parts.column(stage, "value")
    levels[np.isnan(parts.column("published", "estimate") + levels).any(axis=1)] = np.nan
    for t in np.flatnonzero((levels <= 0).any(axis=1)).tolist():
        what = "shares" if kind == "smoothed" else "seasonally adjusted shares"
        parts.warn("no_shares", f"{parts.name} has no {what} where a part is zero or less.", t)
        levels[t] = np.nan
    value = ratios.of(levels)
    if _modelled(parts, settings):
        own = _stored(parts, names, kind)
        doubt = _added_by_benchmarks(parts, levels, ratios)
        if kind != "smoothed":
            # The levels were adjusted one by one, which gives other factors than the model's.
            raw = ratios.of(parts.column("reconciled", "value")).clip(1e-12, 1 - 1e-12)
            shift = logit(raw) - logit(_stored(parts, names, "smoothed").value)
            gaps = logit(value) - logit(own.value) - shift
            doubt += np.nansum(gaps**2, axis=0) / np.maximum(np.isfinite(gaps).sum(axis=0), 1)
        bands = own.moved(value, doubt)
    else:
        bands = _from_levels(levels, parts.column(stage, "se"), ratios).moved(value)
    cells, periods = np.stack(bands, axis=2), parts.panel.periods[parts.span]
    return [
        (parts.name, name, period, *row)
        for at, name in enumerate(names)
        for period, row in zip(periods, cells[:, at].tolist(), strict=True)
    ]


def _added_by_benchmarks(parts: Parts, levels: Matrix, ratios: Ratios) -> Matrix:
    """Return the variance of each logit that comes of bias and of the benchmarks' own errors."""
    joint = parts.column("joint_models", "se")
    before = np.where(np.isnan(joint), parts.column("signal", "se"), joint)
    first, last = (
        _from_levels(levels, se, ratios).spread ** 2
        for se in (before, parts.column("reconciled", "se"))
    )
    return np.asarray(np.nan_to_num(last - first).clip(0))


def _modelled(parts: Parts, settings: Settings) -> bool:
    """Say whether the levels started from the composition's signal. Only two-step's all do."""
    methods = {settings.benchmark.for_series(part).method for part in parts.parts}
    used = parts.tables["joint_models"]["model"] == f"composition {parts.name}"
    return bool(used.any()) and methods == {"two-step"}


def _stored(parts: Parts, names: list[str], kind: str) -> Bands:
    table = parts.tables["share_estimates"]
    rows = table[(table["composition"] == parts.name) & (table["kind"] == kind)]
    wide = rows.pivot(index="period", columns="name").reindex(parts.panel.periods[parts.span])
    return Bands(*(wide[column][names].to_numpy(float) for column in Bands._fields))


def _from_levels(levels: Matrix, se: Matrix, ratios: Ratios) -> Bands:
    matrix = contrasts(levels.shape[1])
    covariance = matrix * part_variances(levels, se)[:, None, :] @ matrix.T
    return integrate(log_ratios(levels), covariance, ratios)


STAGE = Stage(
    "shares",
    ("estimates", "models", "joint_models", "reconciled", "post_adjusted", "published"),
    ("shares", "benchmark"),
    run,
)
