"""What a stage has to say about single series: fallbacks, oddities and inferences."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from trueup.messages import Text, as_cells
from trueup.stages.data.tables import CELL, TableSpec

COMPARISON = "changed_since"
"""The flag of a comparison with the last release. It is not published, since it is about two."""


class Remark(NamedTuple):
    """One thing that a methodologist should know.

    `series` and `period` are None where it concerns them all. `flag` is a short code. A remark that
    `warns` is a fallback or an oddity: it fails its stage's warning check, and its flag is
    published beside the figures that it concerns. A `message` must hold any figure as a quote.
    """

    series: str | None
    period: str | None
    flag: str
    message: Text
    warns: bool = True


def square_root_remark(series: str, model: str) -> Remark:
    """Say that the ordinary filter could not work one of a series' models."""
    message = (
        f"The {model} model of {series} took the square-root filter, because the ordinary one lost "
        "its variances in rounding. Look for fixed variances or standard errors near zero, or an "
        "error_ar near a unit root."
    )
    return Remark(series, None, "square_root_filter", message)


REMARKS = TableSpec(
    "remarks",
    "What the stages inferred, and their fallbacks.",
    f"{CELL} flag:str message:str warns:bool quotes:str",
    cells="published",
)


def remarks_table(remarks: Iterable[Sequence[Any]]) -> pd.DataFrame:
    """Tabulate remarks. Their messages quote nothing until they are `worded`."""
    rows = []
    for series, period, flag, message, warns in remarks:
        text, quotes = as_cells(message)
        rows.append((series, period, flag, text, warns, quotes))
    return REMARKS.of(rows)
