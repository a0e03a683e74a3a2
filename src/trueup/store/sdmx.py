"""A table of series as SDMX-CSV 2.0."""

import numpy as np
import pandas as pd

from trueup.errors import InputError

_PUBLISHED = {
    "N": ("estimate", "se"),
    "Y": ("seasonally_adjusted", "seasonally_adjusted_se"),
    "T": ("trend", None),
}
"""By the code that SDMX gives each adjustment, the columns of the figure and its standard error."""


def sdmx_table(table: pd.DataFrame) -> pd.DataFrame:
    """Lay out an observation for each series, period and kind of adjustment."""
    kinds = _PUBLISHED if "estimate" in table else {"": ("value", "se")}
    needed = {"series", "period", *(column for column, _ in kinds.values())}
    if not needed <= set(table) or not table["period"].str.fullmatch(r"\d{4}(-Q?\d+)?").all():
        raise InputError(
            "SDMX-CSV holds a value for each series and period, which this table does not have. "
            "Export published, or write this table as .csv."
        )
    periods = table["period"]
    frequency = np.select([periods.str.contains("Q"), periods.str.contains("-")], ["Q", "M"], "A")
    pieces = [
        pd.DataFrame(
            {
                "STRUCTURE": "dataflow",
                "STRUCTURE_ID": "TRUEUP:RELEASE(1.0)",
                "ACTION": "I",
                "FREQ": frequency,
                "SERIES": table["series"],
                **({"ADJUSTMENT": code} if code else {}),
                "TIME_PERIOD": periods,
                "OBS_VALUE": table[value],
                "OBS_STATUS": np.where(table[value].isna(), "M", "A"),
                "STANDARD_ERROR": table.get(se or "", np.nan),
                **({"COMMENT_OBS": table["flags"]} if "flags" in table else {}),
            }
        )
        for code, (value, se) in kinds.items()
    ]
    return pd.concat(pieces).sort_values("SERIES", kind="stable", ignore_index=True)
