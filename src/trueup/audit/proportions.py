"""A revision's shares and rates, in one shape."""

import pandas as pd

from trueup.stages.data.tables import Tables

_COLUMNS = dict.fromkeys(["kind", "composition", "series", "period"], "str") | dict.fromkeys(
    ["estimate", "se", "lower", "upper", "seasonally_adjusted", "seasonally_adjusted_se"], "float64"
)
_NAMES = {
    "rate": ("rates", {"rate": "series", "value": "estimate"}),
    "share": ("shares", {"part": "series", "share": "estimate"}),
}


def proportions(tables: Tables) -> pd.DataFrame:
    """Stack the rates and shares under the published table's names."""
    kinds = [
        tables[name].rename(columns=columns).assign(kind=kind)
        for kind, (name, columns) in _NAMES.items()
    ]
    return pd.concat(kinds, ignore_index=True).astype(_COLUMNS)
