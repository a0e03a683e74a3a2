"""What the report says of compositions and of a rotating panel's errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup.audit.chart import chart_of
from trueup.audit.proportions import proportions
from trueup.periods import parse_period
from trueup.plotting import Chart

_CHARTS = 6
_YEARS_DRAWN = 6
_LAGS = (1, 2, 3, 4, 12)
_FIGURES = ["estimate", "se", "lower", "upper", "seasonally_adjusted"]

Rows = list[dict[Any, Any]]


@dataclass(frozen=True)
class ShownComposition:
    """A composition's latest rates and shares in percent, its model, and its errors by lag."""

    name: str
    latest: Rows
    model: dict[Any, Any]
    errors: Rows


def compositions_shown(tables: Mapping[str, pd.DataFrame]) -> list[ShownComposition]:
    """Describe each composition that has published shares."""
    latest = _percentages(tables).dropna(subset="estimate").groupby(["kind", "series"]).tail(1)
    return [
        ShownComposition(
            str(name),
            rows.to_dict("records"),
            _own(tables["composition_models"], name)
            .astype(object)
            .fillna("")
            .to_dict("records")[0],
            _errors(_own(tables["composition_errors"], name)),
        )
        for name, rows in latest.groupby("composition")
    ]


def proportion_charts(tables: Mapping[str, pd.DataFrame], titles: Mapping[str, str]) -> list[Chart]:
    """Draw the first few rates, and after them shares, in percent."""
    charts = []
    for (kind, name), rows in _percentages(tables).groupby(["kind", "series"]):
        drawn = rows.tail(_YEARS_DRAWN * parse_period(rows["period"].iloc[0]).frequency)
        if drawn["estimate"].notna().any():
            title = titles.get(str(name), name)
            charts.append(chart_of(f"{title}{': share' if kind == 'share' else ''}, %", drawn))
        if len(charts) == _CHARTS:
            break
    return charts


def _percentages(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    rows = proportions(tables)
    return rows.assign(**{column: 100 * rows[column] for column in _FIGURES})


def _own(table: pd.DataFrame, name: object) -> pd.DataFrame:
    return table[table["composition"] == name]


def _errors(rows: pd.DataFrame) -> Rows:
    """List each log-ratio's autocorrelations, at the short lags and any that are significant."""
    own = rows[(rows["part"] == rows["other"]) & (rows["lag"] > 0)]
    return [
        {"lag": lag, "p_value": lagged["p_value"].iloc[0], "parts": lagged.to_dict("records")}
        for lag, lagged in own.groupby("lag")
        if lag in _LAGS or lagged["p_value"].iloc[0] < 0.05
    ]
