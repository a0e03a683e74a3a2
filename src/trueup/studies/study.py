"""What a study returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Study:
    """A `summary` to print with the `legend` that explains it, and further tables and pages."""

    summary: pd.DataFrame
    legend: str
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    pages: Mapping[str, str] = field(default_factory=dict)
