"""A revision's tables as they would be if nothing were withheld, for a recipient who may know."""

import pandas as pd
from propcache import cached_property

from trueup.audit.public import PUBLIC
from trueup.audit.stored import Stored
from trueup.audit.withholding import kept_back
from trueup.stages.data.tables import KEYS, Tables
from trueup.stages.execution.workers import Workers
from trueup.stages.release import GRAPH


def beside(cells: pd.DataFrame, table: pd.DataFrame, column: str) -> pd.Series:
    """Look up a column of a table for some cells."""
    return cells[KEYS].merge(table[[*KEYS, column]], "left", KEYS)[column].set_axis(cells.index)


class Unwithheld:
    """The tables with their withheld figures. Only those figures may be taken from them."""

    def __init__(self, stored: Stored) -> None:
        self._stored, self._tables = stored, stored.tables
        self.cells = kept_back(stored.tables["suppressions"], stored.tables["estimates"])

    def table(self, name: str) -> pd.DataFrame:
        """Return one table."""
        if name == "published":
            return self._published
        if name == "calendar_adjusted":
            return self._calendar_adjusted()
        # An earlier format lacks what the stages now read.
        if name in PUBLIC and len(self.cells) and self._stored.is_current:
            table = self._derived[name]
            # The adjusted replicates never saw the withheld figures.
            errors = table.filter(regex="(^|_)se$").columns
            return table.assign(**dict.fromkeys(errors, float("nan")))
        return self._tables[name]

    @cached_property
    def _published(self) -> pd.DataFrame:
        table, tables = self._tables["published"], self._tables
        return self._filled(
            table,
            estimate=beside(table, tables["reconciled"], "value"),
            se=beside(table, tables["reconciled"], "se"),
            seasonally_adjusted=beside(table, tables["post_adjusted"], "value"),
            trend=beside(table, tables["post_adjusted"], "trend"),
        )

    def _calendar_adjusted(self) -> pd.DataFrame:
        """Take each withheld figure's calendar effect out. Other blanks stay blank."""
        table, factors = self._tables["calendar_adjusted"], self._tables["factors"]
        value, se = (beside(table, self._published, column) for column in ("estimate", "se"))
        calendar = beside(table, factors, "calendar")
        relative = beside(table, factors, "multiplicative").eq(True)
        return self._filled(
            table.assign(value=float("nan")),
            value=(value / calendar).where(relative, value - calendar),
            se=(se / calendar).where(relative, se),
        )

    @cached_property
    def _derived(self) -> Tables:
        settings = self._stored.settings
        tables = Stored.read(self._stored.revision).tables | {"published": self._published}
        return GRAPH.run(tables, settings, Workers.of(settings.run), only=("shares", "derived"))

    def _filled(self, table: pd.DataFrame, **columns: "pd.Series[float]") -> pd.DataFrame:
        withheld = pd.MultiIndex.from_frame(table[KEYS]).isin(pd.MultiIndex.from_frame(self.cells))
        return table.assign(**{name: table[name].mask(withheld, columns[name]) for name in columns})
