"""Run the stage."""

import numpy as np

from trueup.core.compositions.logratios import (
    Bands,
)
from trueup.settings import Settings
from trueup.stages.data.compositions import Parts, compositions_of, proportions
from trueup.stages.data.measuring import Measurable
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import Made, tabulate
from trueup.stages.data.view import ReleaseData

_KEYS = ["composition", "name", "period"]
_COLUMNS = dict.fromkeys(_KEYS, "str") | dict.fromkeys(Bands._fields, "float64")


def compute(data: ReleaseData) -> Made:
    """Divide the levels by their whole, wherever every part is published."""
    raw, adjusted, remarks = [], [], []
    for parts in compositions_of(data, Panel.of(data["reconciled"])):
        raw += _rows(parts, data.settings, "reconciled")
        adjusted += _rows(parts, data.settings, "post_adjusted")
        remarks += parts.remarks
    adjusted_shares = tabulate(adjusted, _COLUMNS)
    both = tabulate(raw, _COLUMNS).assign(
        seasonally_adjusted=adjusted_shares["value"], seasonally_adjusted_se=adjusted_shares["se"]
    )
    rated = both["name"].isin(list(data.settings.shares.rates))
    return {
        "shares": both[~rated]
        .rename(columns={"name": "part", "value": "share"})
        .reset_index(drop=True),
        "rates": both[rated].rename(columns={"name": "rate"}).reset_index(drop=True),
        "adjusted_shares": adjusted_shares,
        "remarks": list(dict.fromkeys(remarks)),
    }


def _rows(parts: Parts, settings: Settings, stage: str) -> list[tuple[object, ...]]:
    names, ratios = proportions(parts.parts, settings.shares)
    levels = parts.column(stage, "value")
    levels[np.isnan(parts.column("published", "estimate") + levels).any(axis=1)] = np.nan
    for t in np.flatnonzero((levels <= 0).any(axis=1)).tolist():
        what = "shares" if stage == "reconciled" else "seasonally adjusted shares"
        parts.warn("no_shares", f"{parts.name} has no {what} where a part is zero or less.", t)
        levels[t] = np.nan
    panel, rows = parts.panel, [parts.panel.rows[part] for part in parts.parts]
    values = panel.blank()
    values[rows, parts.span] = levels.T
    value, se = Measurable.of(parts.tables, panel, values, stage).measure(
        lambda table: {"": ratios.of(table[:, :, parts.span].swapaxes(1, 2))},
        rows,
        between_series=True,
    )[""]
    bands = Bands.around(value, se)
    cells, periods = np.stack(bands, axis=2), parts.panel.periods[parts.span]
    return [
        (parts.name, name, period, *row)
        for at, name in enumerate(names)
        for period, row in zip(periods, cells[:, at].tolist(), strict=True)
    ]
