"""Post-adjustment."""

from typing import Any

import pandas as pd

from trueup.api.calls import FIGURES, Result, all_remarks, cleaned, configure, withheld
from trueup.stages import post_adjust as post_adjust_stage


def post_adjust(
    adjusted: pd.DataFrame, aggregates: pd.DataFrame, *, threads: int | None = None, **settings: Any
) -> Result:
    """Make seasonally adjusted series add up again, holding the top total."""
    tables = cleaned(adjusted, None, aggregates)
    tables["adjusted"] = tables["estimates"]
    made = post_adjust_stage.run(tables, *configure(threads, post_adjust=settings))
    return Result(withheld(made["post_adjusted"])[FIGURES], all_remarks(made))
