"""What the checks allow for where the published figures are rounded."""

from collections.abc import Sequence

import pandas as pd

from trueup.assets.checks.cells import KEYS, frequency_of
from trueup.periods import parse_span
from trueup.settings import Settings
from trueup.stages.data.tables import Tables


def step_of(name: str, settings: Settings) -> float | None:
    """Return the step to which a table is rounded, if it is."""
    return settings.publish.round_to if name == "published" else None


def is_multiple(values: "pd.Series[float]", step: float, tolerance: float) -> "pd.Series[bool]":
    """Mark the multiples of a step, to a relative tolerance."""
    steps = values / step
    return (steps - steps.round()).abs() <= 1e-9 + tolerance * steps.abs()


def excused(
    rows: pd.DataFrame, tables: Tables, figure: str, kinds: Sequence[str], by: str = ""
) -> "pd.Series[bool]":
    """Mark the rows whose sum the release declares that rounding could not keep."""
    gaps, frequency = tables["rounding_gaps"], frequency_of(tables["published"])
    gaps = gaps[gaps["figure"].eq(figure) & gaps["kind"].isin(kinds) & gaps["by"].eq(by)]
    declared, asked = (
        [(name, parse_span(span, frequency)) for name, span in table[KEYS].to_numpy()]
        for table in (gaps, rows)
    )
    known = set(declared)
    return pd.Series([key in known for key in asked], index=rows.index, dtype=bool)
