"""The inputs as they bear on one release."""

from collections.abc import Mapping

import pandas as pd

from trueup.errors import InputError
from trueup.inputs.cells.dates import spell
from trueup.inputs.source import shown
from trueup.periods import MONTHLY, format_period, parse_span

_DATED = (
    "estimates",
    "benchmarks",
    "design_covariances",
    "rotation_groups",
    "corrections",
    "deflators",
    "largest_units",
)


def release_name(estimates: pd.DataFrame) -> str:
    """Return the last period of clean estimates, after which their release is named."""
    return str(max(estimates["period"].unique()))


def as_of(tables: Mapping[str, pd.DataFrame], release: str | None) -> dict[str, pd.DataFrame]:
    """Keep what `release` may use; by default, the release of the estimates' last period.

    Of each benchmark that is the latest vintage available. The column `available` is dropped.
    """
    cut = _ended(tables, release)
    if "available" in cut.get("benchmarks", ()):
        # A clean table has the vintages of one benchmark in order.
        known = cut["benchmarks"][~_waiting(cut)].drop_duplicates(["series", "period"], keep="last")
        cut["benchmarks"] = known.drop(columns="available").reset_index(drop=True)
    return cut


def held_back(tables: Mapping[str, pd.DataFrame], release: str | None) -> list[str]:
    """Say which benchmarks `as_of` leaves out because they are not yet available."""
    cut = _ended(tables, release)
    if "available" not in cut.get("benchmarks", ()):
        return []
    return [
        f"{file}: left out {len(rows)} row(s) for {span}, which are not available until {month}."
        for (file, span, month), rows in cut["benchmarks"][_waiting(cut)].groupby(
            ["file", "period", "available"]
        )
    ]


def _waiting(tables: Mapping[str, pd.DataFrame]) -> "pd.Series[bool]":
    month = parse_span(release_name(tables["estimates"]), MONTHLY)[1]
    return tables["benchmarks"]["available"] > format_period(month, MONTHLY)


def _ended(tables: Mapping[str, pd.DataFrame], release: str | None) -> dict[str, pd.DataFrame]:
    if release is None:
        return dict(tables)
    period = spell(release)
    if period is None or period.frequency == 1:
        raise InputError(
            f"The release {shown(release)} is not a month or a quarter. Write 2019-03 or 2019-Q1."
        )
    cut = {
        kind: _until(table, period.last) if kind in _DATED else table
        for kind, table in tables.items()
    }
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
