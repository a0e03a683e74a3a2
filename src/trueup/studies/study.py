"""What a study returns, and what several need."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import pandas as pd

from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages.data.tables import Tables
from trueup.store.exports import export_table
from trueup.store.files import write_text
from trueup.store.privacy import EVERYONE, Readers


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A `summary` to print with the `legend` that explains it, and further tables and pages."""

    summary: pd.DataFrame
    legend: str
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    pages: Mapping[str, str] = field(default_factory=dict)
    _readers: Readers = field(default=EVERYONE, kw_only=True)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write each table as CSV and each page as HTML, for those who may read the inputs.

        Parameters
        ----------
        folder : path
            It is created if need be, and files of the same names are replaced.
        """
        place = Path(folder)
        place.mkdir(parents=True, exist_ok=True)
        for title, table in {"summary": self.summary, **self.tables}.items():
            export_table(place / f"{title}.csv", table, readers=self._readers)
        for title, page in self.pages.items():
            write_text(place / title, page, self._readers)

    def __repr__(self) -> str:
        summary = self.summary.to_string(index=False, float_format="{:.3f}".format, na_rep="-")
        return f"{summary}\n\n{self.legend}"


def require_totals(tables: Tables, settings: Settings) -> None:
    """Refuse a project that has no aggregates."""
    if tables["aggregates"].empty:
        raise InputError(
            f"{settings.inputs.path('aggregates')}: the study needs totals and parts. Add them."
        )
