"""Post-adjustment."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup import inputs
from trueup.api.calls import FIGURES, Result, all_remarks, cleaned, configure, withheld
from trueup.errors import InputError
from trueup.stages import post_adjust as post_adjust_stage


@dataclass(frozen=True, eq=False)
class PostAdjusted(Result):
    """Series that add up, the six quality measures, and the movements that changed sign."""

    post_adjustment_quality: pd.DataFrame
    reversed_movements: pd.DataFrame


def post_adjust(
    adjusted: pd.DataFrame,
    aggregates: pd.DataFrame,
    *,
    original: pd.DataFrame | None = None,
    threads: int | None = None,
    **settings: Any,
) -> PostAdjusted:
    """Make seasonally adjusted series add up again, holding the top total.

    `original` has the series before seasonal adjustment, which show how volatile each seasonal is.
    """
    if "trend" in settings:
        raise InputError("post_adjust: trend applies only in a release, which has trends. Omit it.")
    tables = cleaned(adjusted, None, aggregates)
    tables["adjusted"] = tables["estimates"]
    if original is not None:
        keys = tables["adjusted"][["series", "period"]]
        tables["reconciled"] = keys.merge(inputs.clean("estimates", original, "original"))
        if tables["reconciled"].empty:
            raise InputError(
                "original: no row has the series and period of an adjusted figure. Use the same "
                "names and periods in both."
            )
    made = post_adjust_stage.run(tables, *configure(threads, post_adjust=settings))
    return PostAdjusted(
        withheld(made["post_adjusted"])[FIGURES],
        all_remarks(made),
        made["post_adjustment_quality"],
        made["reversed_movements"],
    )
