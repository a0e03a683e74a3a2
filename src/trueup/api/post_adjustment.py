"""Post-adjustment."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup import inputs
from trueup.api.calls import FIGURES, Result, all_remarks, cleaned, configure, withheld
from trueup.errors import InputError
from trueup.stages.release import run_stages


@dataclass(frozen=True, eq=False, repr=False)
class PostAdjusted(Result):
    """Series that add up, the six quality measures, and the movements that changed sign."""

    post_adjustment_quality: pd.DataFrame
    reversed_movements: pd.DataFrame
    _is_adjusted = True


def post_adjust(
    adjusted: pd.DataFrame,
    aggregates: pd.DataFrame,
    *,
    original: pd.DataFrame | None = None,
    threads: int | None = None,
    **settings: Any,
) -> PostAdjusted:
    """Make seasonally adjusted series add up again, holding the top total.

    These figures come without their models, so the default weighting is `proportional` here.

    Parameters
    ----------
    adjusted : DataFrame
        `series, period, value`.
    aggregates : DataFrame
        The classification: `total, part`.
    original : DataFrame, optional
        The series before seasonal adjustment, which show how volatile each seasonal is.
    threads : int, optional
        The most threads to use.
    **settings
        Those of the `post_adjust` section.

    Returns
    -------
    PostAdjusted
        Series that add up, and measures of how far they moved.

    Examples
    --------
    >>> sales = pd.DataFrame({"series": ["a", "b", "all"], "value": [49, 49, 100]})
    >>> sales = sales.merge(pd.DataFrame({"period": ["2024-01", "2024-02"]}), how="cross")
    >>> parts = pd.DataFrame({"total": "all", "part": ["a", "b"]})
    >>> trueup.post_adjust(sales, parts).table["value"].round(6).tolist()
    [50.0, 50.0, 100.0, 100.0, 50.0, 50.0]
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
    made = run_stages(tables, *configure(threads, post_adjust=settings), only=["post_adjusted"])
    return PostAdjusted(
        withheld(made["post_adjusted"])[FIGURES],
        all_remarks(made),
        made["post_adjustment_quality"],
        made["reversed_movements"],
        _survey=made["estimates"],
    )
