"""What a stage has to say about single series: fallbacks, oddities and inferences."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from trueup.stages.records import tabulate


class Remark(NamedTuple):
    """One thing that a methodologist should know.

    `series` and `period` are None where it concerns them all. `flag` is a short code. A remark that
    `warns` is a fallback or an oddity: it fails its stage's warning check, and its flag is
    published beside the figures that it concerns.
    """

    series: str | None
    period: str | None
    flag: str
    message: str
    warns: bool = True


def square_root_remark(series: str, model: str) -> Remark:
    """Say that the ordinary filter could not work one of a series' models."""
    message = (
        f"The {model} model of {series} took the square-root filter, because the ordinary one lost "
        "its variances in rounding. Look for fixed variances or standard errors near zero, or an "
        "error_ar near a unit root."
    )
    return Remark(series, None, "square_root_filter", message)


def remarks_table(remarks: Iterable[Remark]) -> pd.DataFrame:
    """Tabulate remarks, with the same columns and types when there are none."""
    return tabulate(remarks, dict.fromkeys(Remark._fields, "str") | {"warns": "bool"})
