"""The promise that figures keep to the bounds and inequalities of the settings."""

import numpy as np
import pandas as pd

from trueup.assets.checks.cells import KEYS, relative
from trueup.assets.checks.check import Check
from trueup.assets.checks.rules import within
from trueup.settings import Settings
from trueup.stages.stage import Tables

TOLERANCE = 1e-9

# Where every term is about zero, rounding is judged against this share of their usual size.
_FLOOR = 1e-4


def limits_hold(name: str, column: str) -> Check:
    """Expect each bound and inequality to hold wherever all of its terms are to be published."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        table, section = tables[name], settings.reconcile
        hidden = "blank" in table and not settings.publish.fill_blanks
        shown = table[KEYS].assign(
            shown=table[column].mask(table["blank"]) if hidden else table[column]
        )
        wide = shown.pivot(index="period", columns="series", values="shown")
        limits = [
            ({series: 1.0}, own.lower, own.upper, "its bounds")
            for series in wide.columns
            if (own := section.for_series(series)).lower is not None or own.upper is not None
        ]
        for number, it in enumerate(section.inequalities, 1):
            limits.append((it.terms, it.lower, it.upper, f"inequality {number}"))
        found = [pd.DataFrame({"series": [], "period": [], "limit": [], "gap": []})]
        for weights, lower, upper, limit in limits:
            terms = (wide.reindex(columns=list(weights)) * list(weights.values())).dropna()
            total, size = terms.sum(axis=1), terms.abs().max(axis=1)
            gap = relative(total - total.clip(lower, upper), size.clip(lower=_FLOOR * size.mean()))
            cells = {"series": next(iter(weights)), "period": terms.index, "limit": limit}
            found.append(pd.DataFrame({**cells, "gap": gap.fillna(np.inf).to_numpy()}))
        return pd.concat(found[1:] or found)

    rule = within("gap", 0, TOLERANCE, "breaks {limit} by {gap:.1e} of its size")
    description = "Bounds and inequalities hold to one part in a billion, wherever none is blank."
    return Check("limits_hold", description, measure, [rule])
