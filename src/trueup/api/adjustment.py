"""Seasonal adjustment."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup.api.calls import FIGURES, Result, Section, all_remarks, cleaned, configure
from trueup.errors import InputError
from trueup.stages.adjust.by_x13 import refuse_unhonoured, unhonoured
from trueup.stages.data.holidays import needed_holidays
from trueup.stages.data.links import with_links
from trueup.stages.release import run_stages
from trueup.stages.standard_errors import as_given


@dataclass(frozen=True, eq=False, repr=False)
class Adjusted(Result):
    """Seasonally adjusted series, with their trends and the models behind them."""

    trend: pd.DataFrame
    adjustment_models: pd.DataFrame
    adjustment_regression_effects: pd.DataFrame
    calendar_adjusted: pd.DataFrame
    factors: pd.DataFrame
    adjustment_quality: pd.DataFrame
    x13_models: pd.DataFrame
    _is_adjusted = True


def adjust(
    estimates: pd.DataFrame,
    aggregates: pd.DataFrame | None = None,
    *,
    model: Section = None,
    threads: int | None = None,
    **settings: Any,
) -> Adjusted:
    """Remove seasonal and calendar effects.

    Parameters
    ----------
    estimates : DataFrame
        `series, period, value`. Errors in `se` are taken to be independent.
    aggregates : DataFrame, optional
        The classification, which only serves totals that are adjusted indirectly.
    model : dict, optional
        The `model` settings.
    threads : int, optional
        The most threads to use.
    **settings
        Those of the `adjust` section.

    Returns
    -------
    Adjusted
        The adjusted series, their trends, factors, models and quality.

    Examples
    --------
    >>> quarters = pd.period_range("2015Q1", periods=40, freq="Q")
    >>> values = np.tile([90, 100, 95, 115], 10) + np.random.default_rng(0).normal(0, 0.5, 40)
    >>> sales = pd.DataFrame({"series": "food", "period": quarters, "value": values})
    >>> bool(trueup.adjust(sales).table["value"].between(98, 102).all())
    True
    """
    chosen, workers = configure(threads, model=model, adjust=settings)
    given = cleaned(estimates, None, aggregates)
    table = given["estimates"]
    if aggregates is None and chosen.adjust.totals != "direct":
        raise InputError(
            f"totals={chosen.adjust.totals!r} needs aggregates. Pass them as the second argument."
        )
    chosen.model.require_known_series(table["series"].unique(), "model")
    for name in table["series"].unique():
        if chosen.adjust.for_series(name).method == "x13":
            refuse_unhonoured(name, unhonoured(chosen.adjust.model_for(name, chosen.model)))
    given |= needed_holidays(given, chosen)
    made = run_stages(given | as_given(given, table, chosen), chosen, workers, only=["linked"])
    made["reconciled"] = with_links(made)["standard_errors"]
    made = run_stages(made, chosen, workers, only=["adjusted"])
    return Adjusted(
        made["adjusted"][FIGURES],
        all_remarks(made),
        made["adjusted"][["series", "period", "trend"]].rename(columns={"trend": "value"}),
        made["adjustment_models"],
        made["adjustment_regression_effects"],
        made["calendar_adjusted"][FIGURES],
        made["factors"],
        made["adjustment_quality"],
        made["x13_models"],
        _survey=made["estimates"],
    )
