"""What a study returns, and what several need."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages.data.tables import Tables


@dataclass(frozen=True)
class Study:
    """A `summary` to print with the `legend` that explains it, and further tables and pages."""

    summary: pd.DataFrame
    legend: str
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    pages: Mapping[str, str] = field(default_factory=dict)


def require_totals(tables: Tables, settings: Settings) -> None:
    """Refuse a project that has no aggregates."""
    if tables["aggregates"].empty:
        raise InputError(
            f"{settings.inputs.path('aggregates')}: the study needs totals and parts. Add them."
        )
