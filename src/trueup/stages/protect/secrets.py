"""Which figures are secret, and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trueup.core.arrays import Indices, Mask
from trueup.stages.data.layout import some_periods
from trueup.stages.data.remarks import Remark
from trueup.stages.data.requests import Requests
from trueup.stages.data.showing import late_cells
from trueup.stages.data.tables import KEYS
from trueup.stages.data.view import ReleaseData
from trueup.stages.protect.table import Table

PRIMARY = ("confidential", "blank", "threshold", "p_percent", "dominance")
"""The reasons for which a figure is a secret in its own right."""
SECRET = (*PRIMARY, "derived")
"""Those for which it is protected."""

Reasons = NDArray[np.object_]


def confidential_rows(data: ReleaseData, name: str) -> tuple[pd.DataFrame, list[Remark]]:
    """Return the estimates or benchmarks that are marked confidential, now or in the last release.

    A mark that is lost with a new delivery would publish a secret for good, so only `no` lifts one.
    """
    table, earlier = data[name], data["earlier_cells"]
    before = earlier.loc[earlier["state"] == "confidential", KEYS]
    if name == "estimates":
        # A total that is not supplied has a row only while it is marked.
        summed = data.hierarchy.totals.keys() - set(table["series"].unique())
        in_table = before["period"].isin(table["period"].unique())
        totals = pd.concat(
            [data["marked_totals"], before[before["series"].isin(summed) & in_table]]
        )
        if len(totals):
            table = pd.concat([table, totals.drop_duplicates(KEYS)], ignore_index=True)
    now = table.get("confidential", pd.Series(False, table.index)).eq(True)
    kept = pd.Series(False, table.index)
    if len(before):
        kept[:] = table.set_index(KEYS).index.isin(before.set_index(KEYS).index)
        kept &= ~now & (table.get("disclosure", "") != "public")
    remarks = [
        Remark(
            str(series),
            None,
            "mark_kept",
            f"{series} stays confidential in {some_periods(list(rows['period']))}, as an earlier "
            f"release marked it. Mark it again in the {name}, or write no in their confidential "
            "column.",
        )
        for series, rows in table[kept].groupby("series")
    ]
    return table.loc[now | kept, KEYS], remarks


def reasons_given(table: Table, confidential: pd.DataFrame) -> Reasons:
    """Return the reason for which the office itself withholds each cell, or an empty one."""
    data, estimates = table.data, table.data["estimates"]
    said = estimates.get("disclosure", pd.Series("", estimates.index))
    reasons = np.full(table.survey.shape, "", dtype=object)
    if data.settings.disclosure.blanks == "secret" and not data.settings.publish.fill_blanks:
        given = table.panel.marked(estimates)
        spanned = (
            np.maximum.accumulate(given, 1) & np.maximum.accumulate(given[:, ::-1], 1)[:, ::-1]
        )
        missing = table.panel.marked(estimates[said == "missing"])
        reasons[spanned & np.isnan(table.survey) & ~missing] = "blank"
    reasons[table.panel.marked(confidential)] = "confidential"
    reasons[table.panel.marked(estimates[said == "secondary"])] = "secondary"
    reasons[table.panel.marked(data["marked_totals"].query("disclosure == 'secondary'"))] = (
        "secondary"
    )
    return reasons


def made_from(table: Table, withheld: Mask) -> Indices:
    """Return, for each figure that trueup made from a withheld one, the number of that; else -1.

    A back-cast, a disaggregated part and a nowcast each follow their source closely.
    """
    origins, length = np.full(withheld.shape, -1), table.panel.length
    made = np.isnan(table.survey) & ~table.blank
    for name, sources in _sources(table):
        row = table.panel.rows[name]
        for source in (table.panel.rows[name] for name in sources if name in table.panel.rows):
            periods = np.flatnonzero(made[row] & withheld[source])
            origins[row, periods] = source * length + periods
    for row, t in zip(*np.divmod(table.numbers(late_cells(table.data)), length), strict=True):
        last = np.flatnonzero(np.isfinite(table.survey[row]))[-1]
        origins[row, t] = row * length + last if withheld[row, last] else -1
    return origins


def _sources(table: Table) -> Iterator[tuple[str, list[str]]]:
    data = table.data
    for name in data.settings.backcast.series:
        yield name, list(data.settings.backcast.for_series(name).sources)
    splits = data["disaggregation_models"]
    for name, total in splits[["series", "total"]].to_numpy():
        together = set(splits.loc[splits["total"] == total, "series"])
        beside = {term for terms in Requests(data).of(total) if name in terms for term in terms}
        yield name, [total, *sorted(beside - together)]
