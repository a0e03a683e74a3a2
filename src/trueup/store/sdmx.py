"""A table of series as SDMX-CSV 2.0, with the codes of SDMX's list CL_OBS_STATUS."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.settings.derive import PublicationSettings

_KEYS = ["series", "period"]
_PUBLISHED = {
    "N": ("estimate", "se"),
    "Y": ("seasonally_adjusted", "seasonally_adjusted_se"),
    "T": ("trend", None),
}
"""By the code that SDMX gives each adjustment, the columns of the figure and its standard error."""
_NO_NUMBER, _NO_TEXT = "NaN", "#N/A"
"""An empty field would tell the recipient to keep what it had."""


def sdmx_table(
    table: pd.DataFrame,
    suppressed: pd.DataFrame | None = None,
    publication: PublicationSettings | None = None,
) -> pd.DataFrame:
    """Lay out an observation for each series, period and kind of adjustment.

    Each replaces any that the recipient has. `suppressed` lists the cells that are kept back.
    """
    publication = publication or PublicationSettings()
    kinds = {code: it for code, it in _PUBLISHED.items() if it[0] in table}
    kinds = kinds if "estimate" in table else {"": ("value", "se")}
    needed = {*_KEYS, *(column for column, _ in kinds.values())}
    if (
        not needed <= set(table)
        or not table["period"].astype("str").str.fullmatch(r"\d{4}(-Q?\d+)?").all()
        or table.duplicated(_KEYS).any()
    ):
        raise InputError(
            "SDMX-CSV holds one value for each series and period, which this table does not have. "
            "Export published, or write this table as .csv."
        )
    periods = table["period"].astype("str")
    frequency = np.select([periods.str.contains("Q"), periods.str.contains("-")], ["Q", "M"], "A")
    flags = table.get("flags", pd.Series("", table.index)).fillna("")
    cells = pd.MultiIndex.from_frame(table[_KEYS])
    kept_back = cells.isin([] if suppressed is None else pd.MultiIndex.from_frame(suppressed))

    def flagged(*names: str) -> "pd.Series[bool]":
        return flags.str.contains(rf"\b(?:{'|'.join(names)})\b")

    pieces, dimensions = [], _dimensions(table, publication.dimensions)
    for code, (value, se) in kinds.items():
        statuses = {
            "Q": table[value].isna() & kept_back,
            "O": table[value].isna(),
            "D": flagged("not_adjusted") & (code != "N"),
            "I": flagged("filled"),
            "E": flagged("estimated_parts", "disaggregated", "nowcast", "backcast"),
        }
        columns = {
            "STRUCTURE": "dataflow",
            "STRUCTURE_ID": publication.dataflow,
            "ACTION": "R",
            "FREQ": frequency,
            **dimensions,
            **({"ADJUSTMENT": code} if code else {}),
            "TIME_PERIOD": periods,
            "OBS_VALUE": _numbers(table[value]),
            "OBS_STATUS": np.select(list(statuses.values()), list(statuses), "A"),
            "STANDARD_ERROR": _numbers(table[se]) if se in table else _NO_NUMBER,
            **({"COMMENT_OBS": flags.replace("", _NO_TEXT)} if "flags" in table else {}),
            **{
                it.upper(): table[it].replace("", _NO_TEXT)
                for it in ("title", "unit")
                if it in table and it.upper() not in dimensions
            },
        }
        pieces.append(pd.DataFrame(columns))
    return pd.concat(pieces).sort_values(list(dimensions), kind="stable", ignore_index=True)


def _dimensions(table: pd.DataFrame, names: Sequence[str]) -> dict[str, "pd.Series[str]"]:
    for name in (it for it in names if it not in table):
        raise InputError(
            f"publication.dimensions: the labels have no column {name}. Add it to them."
        )
    keys = table[["series", *names]].drop_duplicates()
    if names and (odd := keys.duplicated(list(names)) | keys.fillna("").eq("").any(axis=1)).any():
        raise InputError(
            f"publication.dimensions: the labels of {keys['series'][odd].iloc[0]} are blank, or "
            "are another series' too. Give each series codes of its own."
        )
    return {it.upper(): table[it] for it in names or ["series"]}


def _numbers(values: "pd.Series[float]") -> "pd.Series[float]":
    return values.astype(object).where(values.notna(), _NO_NUMBER)
