"""The optional tables that describe a survey: rotation groups, covariances and compositions.

Corrections are read and carried in the same way.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs.cells import dates
from trueup.inputs.cells.names import names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.kinds import corrections, descriptions
from trueup.inputs.kinds.keys import keyed, whole_numbers
from trueup.inputs.kinds.rotation_groups import rotation_groups
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.problems import gathering
from trueup.inputs.source import Source, located
from trueup.settings.section import suggestion

LAYOUTS = {
    "rotation_groups": FileLayout(("series", "period", "group", "wave", "value"), ()),
    "design_covariances": FileLayout(("series", "period", "lag", "covariance"), ("other",)),
    "compositions": FileLayout(("composition", "part"), ()),
    "corrections": corrections.LAYOUT,
    "labels": descriptions.LABELS,
    "deflators": descriptions.DEFLATORS,
}
COVARIANCE_KEYS = ["series", "other", "period", "lag"]
ORIGIN = ["file", "row"]
_MOST_PARTS = 20


def _covariances(source: Source) -> pd.DataFrame:
    with gathering(source) as problems:
        series = names(source, "series", problems)
        labels = {
            "series": series,
            "other": names(source, "other", problems) if "other" in source.columns else series,
            "period": dates.periods(source, problems),
        }
        found = numbers(source, ("lag", "covariance"), problems)
        lags = whole_numbers("lag", found["lag"], problems)
    table = keyed(source, labels, {**found, "lag": lags}, COVARIANCE_KEYS)
    _refuse(
        table[table["covariance"].isna()],
        lambda _: "covariance is blank. Give it, or remove the row if no units are in common.",
    )
    _refuse(
        table[_is_variance(table) & (table["covariance"] < 0)],
        lambda row: f"the variance of {row['series']}, at lag 0, is negative. Correct it.",
    )
    return table


def _is_variance(covariances: pd.DataFrame) -> "pd.Series[bool]":
    return (covariances["series"] == covariances["other"]) & (covariances["lag"] == 0)


def _compositions(source: Source) -> pd.DataFrame:
    with gathering(source) as problems:
        labels = {it: names(source, it, problems) for it in ("composition", "part")}
    table = keyed(source, labels, {}, tuple(labels))
    table = table.assign(
        first=table.groupby("part")["composition"].transform("first"),
        parts=table.groupby("composition")["part"].transform("size"),
    )
    _refuse(
        table[table["composition"] != table["first"]],
        lambda row: (
            f"{row['part']} is a part of both {row['first']} and {row['composition']}, but can "
            "have only one model. Keep it in one; a ratio between parts is a rate in shares.rates."
        ),
    )
    _refuse(
        table[~table["parts"].between(2, _MOST_PARTS)],
        lambda row: (
            f"{row['composition']} has {row['parts']} part(s), but a composition has from 2 to "
            f"{_MOST_PARTS}. List every part of the whole, merging the smallest if need be."
        ),
    )
    return table.drop(columns=["first", "parts"])


CHECKS: dict[str, Callable[[Source], pd.DataFrame]] = {
    "rotation_groups": rotation_groups,
    "design_covariances": _covariances,
    "compositions": _compositions,
    "corrections": corrections.corrections,
    "labels": descriptions.labels,
    "deflators": descriptions.deflators,
}
"""From a source to its sorted table, which ends with the columns `file` and `row`."""


def cross_check(design: Mapping[str, pd.DataFrame], estimates: pd.DataFrame) -> None:
    """Refuse tables from `CHECKS` that do not fit the estimates."""
    quarterly = "Q" in estimates["period"].iloc[0]
    for table in design.values():
        if "period" in table and ("Q" in table["period"].iloc[0]) != quarterly:
            raise InputError(
                f"{table['file'].iloc[0]} and {estimates['file'].iloc[0]} mix months and quarters. "
                "Give both for the same periods."
            )
    if (covariances := design.get("design_covariances")) is not None:
        for column in ("series", "other"):
            _require_series(covariances, column, estimates)
        own = covariances[covariances["series"] == covariances["other"]]
        _refuse(
            own[~own["series"].isin(own["series"][_is_variance(own)])],
            lambda row: f"{row['series']} has covariances but no variances. Add rows for lag 0.",
        )
    if (compositions := design.get("compositions")) is not None:
        _require_series(compositions, "part", estimates)
        for table in (design.get("rotation_groups", estimates), estimates):
            _refuse(
                table[table["series"].isin(compositions["part"]) & (table["value"] < 0)],
                lambda row: (
                    f"{row['series']} is negative in {row['period']}, but is a part of a "
                    "composition, and so a count or a share. Correct it, or leave it blank."
                ),
            )


def begun(compositions: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """Keep the compositions whose parts have all started by the time of a release."""
    started = pd.Series(np.isin(compositions["part"], estimates["series"].unique()))
    whole = started.groupby(compositions["composition"]).transform("all")
    return compositions[whole].reset_index(drop=True)


def _require_series(table: pd.DataFrame, column: str, estimates: pd.DataFrame) -> None:
    known = estimates["series"].unique().tolist()
    _refuse(
        table[~table[column].isin(known)],
        lambda row: (
            f"{row[column]} has no estimates and no rotation groups. Add the series, or remove the "
            f"row. {suggestion(row[column], known)}"
        ),
    )


def _refuse(faulty: pd.DataFrame, describe: Callable[["pd.Series[str]"], str]) -> None:
    if len(faulty):
        row = faulty.sort_values("row").iloc[0]
        raise located(row["file"], row["row"], describe(row))
