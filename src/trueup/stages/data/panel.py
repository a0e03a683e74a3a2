"""Long tables as arrays with a row for each series and a column for each period, and back."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from propcache import cached_property

from trueup.core.arrays import Indices, Mask, Matrix
from trueup.periods import format_period, parse_period


@dataclass(frozen=True)
class Panel:
    """The series and periods of a table.

    Series are sorted by name. Series `i` runs from column `starts[i]` to just before `stops[i]`:
    from its first row in the table to its last, blank or not. Column 0 has the ordinal `origin`.
    """

    names: tuple[str, ...]
    frequency: int
    origin: int
    starts: Indices
    stops: Indices

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Panel":
        """Lay out a clean table that has `series` and `period` columns."""
        rows, names = _codes(table["series"])
        ordinals, frequency = _ordinals(table["period"])
        origin = int(ordinals.min())
        starts = np.full(len(names), np.iinfo(np.int64).max)
        stops = np.zeros(len(names), dtype=np.int64)
        np.minimum.at(starts, rows, ordinals - origin)
        np.maximum.at(stops, rows, ordinals - origin + 1)
        return cls(tuple(names), frequency, origin, starts, stops)

    @cached_property
    def length(self) -> int:
        """The number of periods from the earliest to the latest."""
        return int(self.stops.max())

    @cached_property
    def ordinals(self) -> Indices:
        """Each column's ordinal."""
        return self.origin + np.arange(self.length)

    @cached_property
    def periods(self) -> list[str]:
        """Each column's period as text."""
        return [format_period(self.origin + t, self.frequency) for t in range(self.length)]

    @cached_property
    def rows(self) -> dict[str, int]:
        """Each series' row."""
        return {name: row for row, name in enumerate(self.names)}

    @cached_property
    def covered(self) -> Mask:
        """Which cells lie within their series' span."""
        columns = np.arange(self.length)
        return (columns >= self.starts[:, None]) & (columns < self.stops[:, None])

    def span(self, row: int) -> slice:
        """Return the columns that one series covers."""
        return slice(int(self.starts[row]), int(self.stops[row]))

    def blank(self) -> Matrix:
        """Return an array of this shape with every cell missing."""
        return np.full((len(self.names), self.length), np.nan)

    def places(self, table: pd.DataFrame) -> tuple[Indices, Indices]:
        """Return the row and the column of each of a table's cells, or -1 if there is none."""
        rows = pd.Index(self.names, dtype="str").get_indexer(pd.Index(table["series"]))
        return rows, pd.Index(self.periods, dtype="str").get_indexer(pd.Index(table["period"]))

    def arrays(self, table: pd.DataFrame, *columns: str) -> list[Matrix]:
        """Spread columns of a long table over the panel. An absent cell or column is NaN."""
        arrays = [self.blank() for _ in columns]
        if len(table):
            codes, names = _codes(table["series"])
            rows = np.array([self.rows[name] for name in names])[codes]
            places = _ordinals(table["period"])[0] - self.origin
            for array, column in zip(arrays, columns, strict=True):
                if column in table:
                    array[rows, places] = table[column].to_numpy(float, na_value=np.nan)
        return arrays

    def marked(self, cells: pd.DataFrame) -> Mask:
        """Mark some series and periods, but for any that the panel does not cover."""
        rows, columns = self.places(cells)
        marks, inside = np.zeros_like(self.covered), (rows >= 0) & (columns >= 0)
        marks[rows[inside], columns[inside]] = True
        return np.asarray(marks & self.covered)

    def table(self, **columns: NDArray[np.generic]) -> pd.DataFrame:
        """Gather arrays into a long table, sorted by series and period, over each series' span."""
        rows, places = np.nonzero(self.covered)
        keys = {
            "series": pd.Index(self.names, dtype="str").take(rows),
            "period": pd.Index(self.periods, dtype="str").take(places),
        }
        cells = {name: array[self.covered] for name, array in columns.items()}
        return pd.DataFrame({**keys, **cells}, copy=False)


def _codes(series: "pd.Series[str]") -> tuple[Indices, list[str]]:
    """Number the names in sorted order, looking up only the first of each run."""
    names = np.asarray(series.array)
    starts = np.flatnonzero(np.append(True, names[1:] != names[:-1]))
    codes, distinct = pd.factorize(names[starts], sort=True)
    return np.repeat(codes, np.diff(starts, append=len(names))), distinct.tolist()


def _ordinals(periods: "pd.Series[str]") -> tuple[Indices, int]:
    codes, texts = pd.factorize(np.asarray(periods.array))
    parsed = list(map(parse_period, texts.tolist()))
    return np.array([period.ordinal for period in parsed])[codes], parsed[0].frequency
