"""The inputs as they bear on one release."""

from collections.abc import Mapping

import pandas as pd

from trueup.errors import InputError
from trueup.inputs.cells.dates import spell
from trueup.inputs.kinds import SPECS
from trueup.inputs.source import shown
from trueup.periods import MONTHLY, format_period, parse_span


def release_name(estimates: pd.DataFrame) -> str:
    """Return the last period of clean estimates, after which their release is named."""
    return str(max(estimates["period"].unique()))


def as_of(tables: Mapping[str, pd.DataFrame], release: str | None) -> dict[str, pd.DataFrame]:
    """Keep what `release` may use; by default, the release of the estimates' last period.

    Of a row with vintages that is the latest available. The column `available` is dropped.
    """
    cut = _ended(tables, release)
    for kind, waiting in _waiting(cut).items():
        # A clean table has the vintages of one row in order.
        known = cut[kind][~waiting].drop_duplicates(SPECS[kind].keys.split(), keep="last")
        cut[kind] = known.drop(columns="available").reset_index(drop=True)
    return cut


def held_back(tables: Mapping[str, pd.DataFrame], release: str | None) -> list[str]:
    """Say which rows `as_of` leaves out because they are not yet available."""
    cut = _ended(tables, release)
    return [
        f"{file}: left out {len(rows)} row(s) for {span}, which are not available until {month}."
        for kind, waiting in _waiting(cut).items()
        for (file, span, month), rows in cut[kind][waiting].groupby(["file", "period", "available"])
    ]


def _has(column: str, kind: str, table: pd.DataFrame) -> bool:
    """A user's own column, such as one among the labels, may have any name."""
    return column in table and (kind not in SPECS or column in SPECS[kind].layout.names)


def _waiting(tables: Mapping[str, pd.DataFrame]) -> dict[str, "pd.Series[bool]"]:
    if not (kinds := [kind for kind, table in tables.items() if _has("available", kind, table)]):
        return {}
    month = format_period(parse_span(release_name(tables["estimates"]), MONTHLY)[1], MONTHLY)
    return {kind: tables[kind]["available"] > month for kind in kinds}


def _ended(tables: Mapping[str, pd.DataFrame], release: str | None) -> dict[str, pd.DataFrame]:
    if release is None:
        return dict(tables)
    period = spell(release)
    if period is None or period.frequency == 1:
        raise InputError(
            f"The release {shown(release)} is not a month or a quarter. Write 2019-03 or 2019-Q1."
        )
    cut = dict(tables)
    for kind, table in tables.items():
        if kind in SPECS and (reached_by := SPECS[kind].reached_by):
            latest = parse_span(release_name(tables["estimates"]), MONTHLY)[1]
            cut[kind] = reached_by(table, period.last, latest)
        elif _has("period", kind, table):
            cut[kind] = _until(table, period.last)
    if cut["estimates"]["value"].isna().all():
        given = tables["estimates"].dropna(subset="value")
        raise InputError(
            f"{given['file'].iloc[0]} has no figures up to {release}: they start in "
            f"{given['period'].min()}. Choose a later release."
        )
    return cut


def _until(table: pd.DataFrame, month: int) -> pd.DataFrame:
    ended = [span for span in table["period"].unique() if parse_span(span, MONTHLY)[1] <= month]
    return table[table["period"].isin(ended)].reset_index(drop=True)
