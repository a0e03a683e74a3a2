"""Tables that say more of the series: their labels and their prices."""

import numpy as np
import pandas as pd

from trueup.inputs.cells import dates
from trueup.inputs.cells.names import free_text, names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.kinds.keys import keyed
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.problems import gathering
from trueup.inputs.source import Source

LABELS = FileLayout(("series", "title"), ("unit", "order"), keeps_others=True)
DEFLATORS = FileLayout(("series", "period", "value"), ())


def labels(source: Source) -> pd.DataFrame:
    """Read each series' title, unit and place, and any further columns as text."""
    others = [it for it in source.columns if it not in (*LABELS.names, "file", "row")]
    with gathering(source) as problems:
        texts = {"series": names(source, "series", problems)}
        texts |= {it: free_text(source, it) for it in ("title", "unit", *others)}
        order = numbers(source, ["order"], problems).get("order", np.full(len(source.rows), np.nan))
    table = keyed(source, texts, {"order": order}, ["series"])
    return table[[*LABELS.names, *others, "file", "row"]]


def deflators(source: Source) -> pd.DataFrame:
    """Read price indices, which must be positive."""
    with gathering(source) as problems:
        keys = {
            "series": names(source, "series", problems),
            "period": dates.periods(source, problems),
        }
        found = numbers(source, ["value"], problems)
        problems.add_each(
            found["value"] <= 0, lambda _: "the deflator is not positive. Give the price index."
        )
    return keyed(source, keys, found, list(keys))
