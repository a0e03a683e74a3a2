"""Every public table in one shape, for `diff`, the report and the workbook."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.stages.data.tables import KEYS, Tables, TableSpec
from trueup.stages.release import GRAPH

ROW_KEYS = [*KEYS, "detail"]
SIDES = {"estimate": "se", "seasonally_adjusted": "seasonally_adjusted_se"}
"""The main figure and its adjusted counterpart, each with its standard error."""
NUMBERS = [name for side in SIDES.items() for name in side]


@dataclass(frozen=True)
class Presented:
    """A public table, with the `reference` year that its unit or note may name."""

    spec: TableSpec
    table: pd.DataFrame
    reference: object = None

    @property
    def title(self) -> str:
        """Its heading."""
        return self.spec.presentation.title or self.spec.name.replace("_", " ").capitalize()

    @property
    def noun(self) -> str:
        """What one of its figures is called."""
        return self.spec.presentation.noun or self.spec.name

    @property
    def unit(self) -> str | None:
        """The unit of its scaled figures, or None if each series has its own."""
        unit = self.spec.presentation.unit
        return unit and unit.replace("{reference}", str(self.reference))

    @property
    def note(self) -> str:
        """What a reader should know of it."""
        return self.spec.presentation.note.replace("{reference}", str(self.reference))

    @property
    def words(self) -> list[str]:
        """Its columns of text that are not keys."""
        spec = self.spec
        keys = spec.keys.split() or (spec.texts if spec.figure else [spec.subject, "period"])
        return [name for name in spec.texts if name not in keys]

    def rows(self) -> pd.DataFrame:
        """Return the table with the columns `ROW_KEYS` and `NUMBERS`, beside its others.

        `detail` joins any keys but the series and the period. A number that it lacks is NaN.
        """
        spec, table = self.spec, self.table
        detail = pd.Series("", table.index, dtype="str")
        for key in spec.texts:
            if key not in (spec.subject, "period", *self.words):
                text = table[key].fillna("")
                detail += text.mask((detail != "") & (text != ""), ", " + text)
        adjusted = f"seasonally_adjusted_{spec.figure}"
        named = (spec.figure, f"{spec.figure}_se", adjusted, f"{adjusted}_se")
        numbers = {
            name: table.get(own if own in table else name, pd.Series(np.nan, table.index))
            for name, own in zip(NUMBERS, named, strict=True)
        }
        return table.assign(series=table[spec.subject], detail=detail, **numbers).astype(
            dict.fromkeys(NUMBERS, float)
        )

    def scaled(self) -> pd.DataFrame:
        """Return the `rows`, with their `NUMBERS` in the `unit`."""
        rows = self.rows()
        return rows.assign(**{name: self.spec.presentation.scale * rows[name] for name in NUMBERS})


def presented(
    tables: Tables, reference: object = None, *, but: Collection[str] = ()
) -> list[Presented]:
    """List the public tables that have rows, `but` for those that have a view of their own."""
    return [
        Presented(spec, tables[name], reference)
        for name, spec in GRAPH.tables.items()
        if spec.public and not spec.presentation.repeats
        if name not in but and len(tables.get(name, ()))
    ]
