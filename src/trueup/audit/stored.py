"""A revision's record, read back."""

import json
import tomllib
from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup.project.delivery import DESIGN, INPUTS
from trueup.settings import Settings
from trueup.stages.data.previous import EARLIER
from trueup.store.database import open_database
from trueup.store.formats import FORMAT_VERSION
from trueup.store.revisions import Revision


def chosen_settings(rows: pd.DataFrame) -> dict[str, Any]:
    """Nest the chosen rows of a `settings` table again, as `trueup.toml` would give them."""
    given: dict[str, Any] = {}
    for key, value in rows.loc[rows["chosen"], ["name", "value"]].to_numpy():
        path, place = tomllib.loads(f"{key} = 0"), given
        while isinstance(deeper := path[name := next(iter(path))], dict):
            path, place = deeper, place.setdefault(name, {})
        place[name] = json.loads(value)
    return given


@dataclass(frozen=True)
class Stored:
    """Every table of one revision."""

    revision: Revision
    tables: dict[str, pd.DataFrame]
    manifest: dict[str, str]

    @classmethod
    def read(cls, revision: Revision) -> "Stored":
        """Read a revision whole."""
        with open_database(revision.database) as database:
            tables = {name: database.table(name) for name in database.names()}
            return cls(revision, tables, database.manifest())

    @property
    def is_current(self) -> bool:
        """Whether it is in the present format, and so was not migrated."""
        return self.manifest["format_version"] == str(FORMAT_VERSION)

    def as_written(self) -> dict[str, pd.DataFrame]:
        """Return the tables that its hashes are of."""
        if self.is_current:
            return self.tables
        with open_database(self.revision.database, as_written=True) as database:
            return {name: database.table(name) for name in database.names()}

    @property
    def settings(self) -> Settings:
        """The settings that decide figures. An auditor's run goes to nobody's cluster."""
        given = chosen_settings(self.tables["settings"])
        given.pop("run", None)
        return Settings.parse(given, self.revision.name)

    @property
    def versions(self) -> dict[str, str]:
        """The version of each package that made it."""
        return dict(self.tables["versions"][["package", "version"]].to_numpy().tolist())

    @property
    def inputs(self) -> dict[str, pd.DataFrame]:
        """The clean inputs, with whatever was taken from the previous release."""
        return {
            name: table
            for name, table in self.tables.items()
            if name in (*INPUTS, *DESIGN, "holidays") or name in EARLIER
        }

    def rows(self, table: str, series: str, period: str | None = None) -> list[dict[Any, Any]]:
        """Return a table's rows for one series, or for one of its periods. It may be absent."""
        if table not in self.tables:
            return []
        found = self.tables[table]
        found = found[found["series"] == series]
        return (found if period is None else found[found["period"] == period]).to_dict("records")
