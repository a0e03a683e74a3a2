"""Run the stage."""

import numpy as np
from scipy.special import logit

from trueup.core.arrays import Matrix
from trueup.core.compositions.logratios import (
    Bands,
    Ratios,
    bands_from_levels,
)
from trueup.settings import Settings
from trueup.stages.data.compositions import Parts, compositions_of, proportions
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import Made, tabulate
from trueup.stages.data.view import ReleaseData

_KEYS = ["composition", "name", "period"]
_COLUMNS = dict.fromkeys(_KEYS, "str") | dict.fromkeys(Bands._fields, "float64")


def compute(data: ReleaseData) -> Made:
    """Divide the levels by their whole, wherever every part is published."""
    raw, adjusted, remarks = [], [], []
    for parts in compositions_of(data, Panel.of(data["reconciled"])):
        raw += _rows(parts, data.settings, "reconciled", "smoothed")
        adjusted += _rows(parts, data.settings, "post_adjusted", "seasonally_adjusted")
        remarks += parts.remarks
    adjusted_shares = tabulate(adjusted, _COLUMNS)
    both = tabulate(raw, _COLUMNS).assign(seasonally_adjusted=adjusted_shares["value"])
    rated = both["name"].isin(list(data.settings.shares.rates))
    return {
        "shares": both[~rated]
        .rename(columns={"name": "part", "value": "share"})
        .reset_index(drop=True),
        "rates": both[rated].rename(columns={"name": "rate"}).reset_index(drop=True),
        "adjusted_shares": adjusted_shares,
        "remarks": list(dict.fromkeys(remarks)),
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
        added_variance = _added_by_benchmarks(parts, levels, ratios)
        if kind != "smoothed":
            # The levels were adjusted one by one, which gives other factors than the model's.
            raw = ratios.of(parts.column("reconciled", "value")).clip(1e-12, 1 - 1e-12)
            shift = logit(raw) - logit(_stored(parts, names, "smoothed").value)
            gaps = logit(value) - logit(own.value) - shift
            added_variance += np.nansum(gaps**2, axis=0) / np.maximum(
                np.isfinite(gaps).sum(axis=0), 1
            )
        bands = own.moved(value, added_variance)
    else:
        bands = bands_from_levels(levels, parts.column(stage, "se"), ratios).moved(value)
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
        bands_from_levels(levels, se, ratios).spread ** 2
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
