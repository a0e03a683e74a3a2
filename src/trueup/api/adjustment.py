"""Seasonal adjustment."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup.api.calls import FIGURES, Result, Section, all_remarks, cleaned, configure
from trueup.errors import InputError
from trueup.stages import adjust as adjust_stage


@dataclass(frozen=True, eq=False)
class Adjusted(Result):
    """Seasonally adjusted series, with their trends and the models behind them."""

    trend: pd.DataFrame
    adjustment_models: pd.DataFrame


def adjust(
    estimates: pd.DataFrame,
    aggregates: pd.DataFrame | None = None,
    *,
    model: Section = None,
    threads: int | None = None,
    **settings: Any,
) -> Adjusted:
    """Remove seasonal and calendar effects. Errors in `se` are taken to be independent.

    `aggregates` only serves totals that are adjusted indirectly.
    """
    chosen, workers = configure(threads, model=model, adjust=settings)
    given = cleaned(estimates, None, aggregates)
    table = given["estimates"]
    if aggregates is None and chosen.adjust.totals != "direct":
        raise InputError(
            f"totals={chosen.adjust.totals!r} needs aggregates. Pass them as the second argument."
        )
    chosen.model.require_known_series(table["series"].unique(), "model")
    independent = pd.DataFrame(columns=["series", "lag", "correlation"])
    tables = {**given, "reconciled": table, "error_correlations": independent}
    made = adjust_stage.run(tables, chosen, workers)
    return Adjusted(
        made["adjusted"][FIGURES],
        all_remarks(made),
        made["adjusted"][["series", "period", "trend"]].rename(columns={"trend": "value"}),
        made["adjustment_models"],
    )
