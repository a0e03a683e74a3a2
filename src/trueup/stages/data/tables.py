"""Typed tables, whose columns are the same whether or not they have rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import get_type_hints

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.confidentiality import Disclosure
from trueup.messages import Scope

Tables = Mapping[str, pd.DataFrame]
Rows = Iterable[Sequence[object] | Mapping[str, object]]
Made = dict[str, pd.DataFrame | Rows]
"""What a stage returns: each of its tables or else their rows, and `remarks`."""

KEYS = ["series", "period"]
CELL = "series:str period:str"
ERRORS = "se change_se annual_change_se"
_TYPES = {"": "float64", "float": "float64", "int": "int64", "str": "str", "bool": "bool"}


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """How `diff`, the report and the workbook present a public table.

    The `title` heads it, and the `noun` is what `diff` calls one of its figures; both default to
    its name. The main `figure` is by default its first column of numbers. It is shown times `scale`
    in `unit`, or with None in its series' own unit. `{reference}` in `unit` or `note` stands for
    the reference year. If its periods lie `ahead`, the first matter most, and not the last. A table
    that `repeats` the figures of others is not presented a second time.
    """

    title: str = ""
    noun: str = ""
    figure: str = ""
    unit: str | None = None
    scale: float = 1.0
    decimals: int | None = None
    note: str = ""
    ahead: bool = False
    repeats: str = ""


@dataclass(frozen=True)
class TableSpec:
    """All there is to know of a table.

    `columns` are names, each followed by `:str`, `:int` or `:bool` unless it holds floats. `keys`
    tell the rows apart. `lineage` gives the sources of a column, or under `*` of every other, as
    `asset.column`.

    A `public` table is made for publication: it is verified, compared, exported, and shown by its
    `presentation`. It has a `period`, after the column that names its series. Without `keys`, all
    its text tells its rows apart, or if it has no number, those two columns.

    Of any other, `cells` says where each row's figures come from, and so when they may be shown.
    `quoting` names its columns of text that can hold figures too, and `private` those that are
    never shown. Nor are the figures of a row that the column `private_where` marks.
    """

    name: str
    description: str
    columns: str
    keys: str = ""
    public: bool = False
    presentation: Presentation = Presentation()
    cells: Scope = "unknown"
    quoting: str = ""
    private: str = ""
    private_where: str = ""
    lineage: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.public and "period" not in self.texts[1:]:
            raise TypeError(f"{self.name} is public, so it needs a series' name and then a period")

    @cached_property
    def types(self) -> dict[str, str]:
        """Each column's type."""
        pairs = (column.partition(":") for column in self.columns.split())
        return {name: _TYPES[kind] for name, _, kind in pairs}

    @property
    def texts(self) -> list[str]:
        """Its columns of text."""
        return [name for name, kind in self.types.items() if kind == "str"]

    @property
    def subject(self) -> str:
        """The column of a public table that names the series, or what stands as one."""
        return self.texts[self.texts.index("period") - 1]

    @property
    def figure(self) -> str | None:
        """The column of a public table's main figure, unless it has only text."""
        numbers = (name for name in self.types if name not in self.texts)
        return self.presentation.figure or next(numbers, None)

    def of(self, rows: pd.DataFrame | Rows = ()) -> pd.DataFrame:
        """Make this table from rows, or check that a whole one is this table."""
        if not isinstance(rows, pd.DataFrame):
            listed = list(rows)
            return tabulate(listed, self.types) if listed else self._empty.copy(deep=False)
        types = {str(name): str(kind) for name, kind in rows.dtypes.items()}
        if list(types) != list(self.types):
            raise TypeError(f"{self.name} has the columns {[*types]}, not {[*self.types]}")
        return rows if types == self.types else rows.astype(self.types)

    def shown(self, table: pd.DataFrame, disclosure: Disclosure) -> pd.DataFrame:
        """Return what may be shown of this table."""
        if self.public:  # A blocking check keeps every withheld cell out of it.
            return table
        never = table.columns.intersection(self.private.split())
        table = table.assign(**dict.fromkeys(never, np.nan))
        if self.private_where in table:
            table.loc[table[self.private_where], table.select_dtypes(float).columns] = np.nan
        return disclosure.table(table, self.cells, self.quoting.split())

    @cached_property
    def _empty(self) -> pd.DataFrame:
        return tabulate((), self.types)


def columns_of(row: type) -> str:
    """Declare a table's columns by the fields of the named tuple that holds one of its rows."""
    kinds = {name: getattr(hint, "__name__", "str") for name, hint in get_type_hints(row).items()}
    return " ".join(f"{name}:{kind}" for name, kind in kinds.items())


def tabulate(rows: Rows, columns: Mapping[str, str]) -> pd.DataFrame:
    """Make a table with these columns and types. None, or an absent key, is missing."""
    listed = [
        [row.get(name) for name in columns] if isinstance(row, Mapping) else row for row in rows
    ]
    cells = zip(*listed, strict=True) if listed else [()] * len(columns)
    pairs = zip(columns.items(), cells, strict=True)
    return pd.DataFrame(
        {name: pd.Series(list(values), dtype=kind) for (name, kind), values in pairs}, copy=False
    )
