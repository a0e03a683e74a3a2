"""The inputs as they bear on one release."""

from collections.abc import Mapping

import pandas as pd

from trueup.errors import InputError
from trueup.inputs.dates import spell
from trueup.inputs.source import shown
from trueup.periods import MONTHLY, parse_span


def release_name(estimates: pd.DataFrame) -> str:
    """Return the last period of clean estimates, after which their release is named."""
    return str(max(estimates["period"].unique()))


def as_of(tables: Mapping[str, pd.DataFrame], release: str | None) -> dict[str, pd.DataFrame]:
    """Keep the estimates and benchmarks that end by the end of `release`; all, if it is None."""
    if release is None:
        return dict(tables)
    period = spell(release)
    if period is None or period.frequency == 1:
        raise InputError(
            f"The release {shown(release)} is not a month or a quarter. Write 2019-03 or 2019-Q1."
        )
    cut = {
        kind: table if kind not in {"estimates", "benchmarks"} else _until(table, period.last)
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
