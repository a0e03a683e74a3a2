"""The promise that figures keep to the bounds and inequalities of the settings."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from trueup.assets.checks.cells import FLOOR, KEYS, TOLERANCE, relative
from trueup.assets.checks.check import Check
from trueup.assets.checks.rules import within
from trueup.settings import Settings
from trueup.stages.data.tables import Tables

_Limit = tuple[Mapping[str, float], float | None, float | None, str]
"""The weights of a sum, its lower and upper ends, and what to call it."""


def limits_hold(name: str, column: str) -> Check:
    """Expect each bound and inequality to hold wherever all of its terms are to be published."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        wide = _shown(tables[name], column, settings)
        return _gaps(wide, _limits(wide.columns, settings, ["reconcile"]))

    rule = within("gap", 0, TOLERANCE, "breaks {limit} by {gap:.1e} of its size")
    description = "Bounds and inequalities hold to one part in a billion, wherever none is blank."
    return Check("limits_hold", description, measure, [rule])


def limits_survive_rounding() -> Check:
    """Expect a limit that held before rounding to hold after it. Rounding keeps only the sums."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        if not settings.publish.round_to:
            return pd.DataFrame()
        rounded = _shown(tables["published"], "estimate", settings)
        exact = _shown(tables["reconciled"], "value", settings).reindex_like(rounded)
        limits = _limits(rounded.columns, settings, ["reconcile", "benchmark"])
        gaps = _gaps(rounded, limits).merge(_gaps(exact, limits), on=[*KEYS, "limit"])
        return gaps.assign(gap=gaps["gap_x"])[gaps["gap_y"] <= TOLERANCE]

    rule = within("gap", 0, TOLERANCE, "once rounded, breaks {limit}")
    description = "Rounding takes no estimate beyond a bound or an inequality."
    return Check("limits_after_rounding", description, measure, [rule], blocking=False)


def _shown(table: pd.DataFrame, column: str, settings: Settings) -> pd.DataFrame:
    hidden = "blank" in table and not settings.publish.fill_blanks
    shown = table[KEYS].assign(
        shown=table[column].mask(table["blank"]) if hidden else table[column]
    )
    return shown.pivot(index="period", columns="series", values="shown")


def _limits(names: Iterable[str], settings: Settings, sections: Sequence[str]) -> list[_Limit]:
    limits: list[_Limit] = [
        ({series: 1.0}, own.lower, own.upper, f"its bounds in {section}")
        for series in names
        for section in sections
        if (own := getattr(settings, section).for_series(series)).lower is not None
        or own.upper is not None
    ]
    for number, it in enumerate(settings.reconcile.inequalities, 1):
        limits.append((it.terms, it.lower, it.upper, f"inequality {number}"))
    return limits


def _gaps(wide: pd.DataFrame, limits: Sequence[_Limit]) -> pd.DataFrame:
    found = [pd.DataFrame({"series": [], "period": [], "limit": [], "gap": []})]
    for weights, lower, upper, limit in limits:
        terms = (wide.reindex(columns=list(weights)) * list(weights.values())).dropna()
        total, size = terms.sum(axis=1), terms.abs().max(axis=1)
        excess = total - total.clip(lower, upper)
        gap = relative(excess, size.clip(lower=FLOOR * size.mean()))
        cells = {"series": next(iter(weights)), "period": terms.index, "limit": limit}
        found.append(pd.DataFrame({**cells, "gap": gap.fillna(np.inf).to_numpy()}))
    return pd.concat(found[1:] or found)
