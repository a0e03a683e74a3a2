"""The one place that decides what may be shown of a release's tables and messages.

The stage `protected` chooses the figures to withhold. Every table says which cells its rows come
from, and every message which cells its quotes do, so code that shows one needs no rule of its own.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.core.arrays import Indices, Mask
from trueup.errors import InputError
from trueup.messages import WITHHELD, Message, Quote, Scope, from_cells
from trueup.periods import format_period, parse_period, parse_span

EVIDENCE = ("published", "suppressions", "guarded_totals", "earlier_cells", "aggregates")
"""The tables of a whole release that say what it withholds."""

_KEYS = ["series", "period"]
_ERRORS = r"(^|_)se$|^lag_"
"""The columns of errors, which draw on the sizes of figures in other periods and in parts."""
_YEARS_NEAR = 2
"""Errors look back over this many years, and a smoothed figure draws on hardly more."""
_STRIDE = 1 << 20
"""More than any period's ordinal, so that a series' number and an ordinal make one key."""


@dataclass(frozen=True)
class Disclosure:
    """The `blanks` of a release, among the cells of the series that are `listed`.

    Some blanks are `withheld`, and the others merely missing. `unshown` series have no figure at
    all. A series is `guarded` if the survey gave it a figure that is withheld: any model of it
    could be run backwards to that figure. The `guarded_totals` are the cells above such figures.
    `earlier` are the series of which an earlier release withheld any. While the choice is
    `pending`, any figure in the periods `at_risk` may yet be withheld.
    """

    blanks: pd.DataFrame
    withheld: pd.DataFrame
    guarded_totals: pd.DataFrame
    listed: pd.Index
    unshown: frozenset[str]
    guarded: frozenset[str]
    earlier: frozenset[str]
    aggregates: pd.DataFrame | None
    frequency: int
    pending: bool
    at_risk: Indices

    @classmethod
    def of(cls, tables: Mapping[str, pd.DataFrame], *, final: bool = False) -> "Disclosure":
        """Go by the latest tables that there are. If they are `final`, no more will be withheld."""
        name = next(name for name in ("published", "reconciled", "estimates") if name in tables)
        table = tables[name]
        frequency = parse_period(table["period"].iloc[0]).frequency
        blank = table["estimate" if name == "published" else "value"].isna()
        blank |= table.get("blank", False)
        blanks = table.loc[blank, _KEYS]
        listed = pd.Index(table["series"].unique())
        shown = table["series"][~blank].unique() if blank.any() else listed
        history = tables.get("earlier_cells", pd.DataFrame({"series": [], "group": []}))
        earlier = frozenset(history.loc[history["group"] >= 0, "series"])
        if "suppressions" in tables:
            withheld, pending = tables["suppressions"], False
            guarded = withheld.loc[withheld["surveyed"], "series"]
        else:
            withheld, guarded = _marked(tables, frequency)
            ruled = "contributors" in tables["estimates"] or "largest" in tables["estimates"]
            pending = not final and bool(len(withheld) or earlier or ruled)
        return cls(
            pd.concat([blanks, withheld[_KEYS]]),
            withheld[_KEYS].drop_duplicates(),
            tables.get("guarded_totals", withheld.head(0))[_KEYS],
            listed,
            frozenset(listed.difference(pd.Index(shown))),
            frozenset(guarded),
            earlier,
            tables.get("aggregates"),
            frequency,
            pending,
            _periods_at_risk(tables, withheld, frequency) if pending else np.zeros(0, np.int64),
        )

    @property
    def has_secrets(self) -> bool:
        """Whether this release or an earlier one withholds anything."""
        return bool(self.pending or len(self.withheld) or self.earlier)

    def conceals(self, table: pd.DataFrame, cells: Scope) -> Mask:
        """Mark the rows that may not be shown, given the cells that they come from."""
        if cells == "published" or table.empty or not (self.has_secrets or len(self.blanks)):
            return np.zeros(len(table), dtype=bool)
        if cells == "unknown" or (self.pending and "period" not in table):
            return np.full(len(table), self.has_secrets)
        series = set(self.unshown if cells == "own cell" else self.unshown | self.guarded)
        if cells == "last release":
            series |= self.earlier
        hidden = np.asarray(table.filter(["series", "other"]).isin(series).any(axis=1))
        if self.pending:
            first, last = self._ends(table["period"].fillna(""))
            hidden = hidden | (
                np.searchsorted(self.at_risk, first) < np.searchsorted(self.at_risk, last, "right")
            )
        if cells != "own cell" and len(self.guarded_totals):
            hidden = hidden | self._takes_in(table, self._guarded_keys, _YEARS_NEAR)
        keys = self._keys_with_totals if cells == "with parts" else self._keys
        return np.asarray(hidden | self._takes_in(table, keys))

    def may_show(self, quote: Quote) -> bool:
        """Say whether a message may quote something."""
        return not self.barred([quote])

    def barred(self, quotes: Collection[Quote]) -> set[Quote]:
        """Return those of some quotes that may not be shown."""
        barred: set[Quote] = set()
        for scope in {quote.cells for quote in quotes}:
            own = [
                (quote, name) for quote in quotes if quote.cells == scope for name in quote.series
            ]
            cells = [(name, quote.period) for quote, name in own]
            hidden = self.conceals(pd.DataFrame(cells, columns=_KEYS, dtype="str"), scope)
            barred.update(quote for quote, _ in compress(own, hidden))
        return barred

    def table(
        self, table: pd.DataFrame, cells: Scope, quoting: Collection[str] = ()
    ) -> pd.DataFrame:
        """Return all a table's rows and columns, but without what may not be shown.

        `quoting` are its columns of text that can hold figures.
        """
        shown = worded(table, self).copy(deep=False)
        if "quotes" in table:
            shown["quotes"] = pd.Series(index=table.index, dtype="str")
        if (hidden := self.conceals(table, cells)).any():
            shown.loc[hidden, table.select_dtypes(float).columns] = np.nan
            shown.loc[hidden, table.columns.intersection(list(quoting))] = WITHHELD
        if cells == "own cell" and len(self.withheld) and set(_KEYS) <= set(table):
            keys = self._numbered(pd.concat([self.withheld, self.guarded_totals]))
            errors = table.filter(regex=_ERRORS).columns
            shown.loc[self._takes_in(table, keys, _YEARS_NEAR), errors] = np.nan
        return shown

    def _takes_in(self, table: pd.DataFrame, keys: Indices, years: int = 0) -> Mask:
        """Mark the rows whose period or span takes in one of some cells, or is `years` from one."""
        marked = np.zeros(len(table), dtype=bool)
        if "period" in table:
            dated = table["period"].fillna("").ne("").to_numpy()
            rows = table[dated]
            first = self._ends(rows.get("first_period", rows["period"]))[0] - years * self.frequency
            last = self._ends(rows.get("last_period", rows["period"]))[1] + years * self.frequency
            base = _STRIDE * self.listed.get_indexer(pd.Index(rows["series"]))
            marked[dated] = np.searchsorted(keys, base + first) < np.searchsorted(
                keys, base + last, "right"
            )
        return marked

    def _ends(self, spans: "pd.Series[str]") -> tuple[Indices, Indices]:
        codes, texts = pd.factorize(spans)
        ends = np.array([self._span(text) for text in texts], dtype=np.int64).reshape(-1, 2)
        return ends[codes, 0], ends[codes, 1]

    def _span(self, text: str) -> tuple[int, int]:
        try:
            return parse_span(text, self.frequency)
        except ValueError:  # It could be any period.
            return 0, _STRIDE - 1

    def _numbered(self, cells: pd.DataFrame) -> Indices:
        """Number some cells, in order.

        A series that is not listed may be derived from the others. So all those share the number
        -1, and are taken to be blank in every period in which any other is.
        """
        ordinals = self._ends(cells["period"])[0]
        own = _STRIDE * self.listed.get_indexer(pd.Index(cells["series"])) + ordinals
        return np.unique(np.append(own, ordinals - _STRIDE))

    @cached_property
    def _keys(self) -> Indices:
        return self._numbered(self.blanks)

    @cached_property
    def _guarded_keys(self) -> Indices:
        return self._numbered(self.guarded_totals)

    @cached_property
    def _keys_with_totals(self) -> Indices:
        """The blanks, and each total in the periods in which a series under it is withheld."""
        cells, count = self.withheld, 0
        while self.aggregates is not None and len(cells) > count:
            above = cells.merge(self.aggregates, left_on="series", right_on="part")
            count = len(cells)
            cells = pd.concat([cells, above[["total", "period"]].set_axis(_KEYS, axis=1)])
            cells = cells.drop_duplicates()
        return self._numbered(pd.concat([self.blanks, cells]))


def worded(table: pd.DataFrame, disclosure: Disclosure | None = None) -> pd.DataFrame:
    """Write a table's messages afresh, with the quotes that a disclosure allows, or else all."""
    if "quotes" not in table or not (quoting := table["quotes"].notna()).any():
        return table
    column = "problem" if "problem" in table else "message"
    messages = [from_cells("", quotes) for quotes in table.loc[quoting, "quotes"]]
    quotes = {piece for message in messages for piece in message.pieces if isinstance(piece, Quote)}
    barred = disclosure.barred(quotes) if disclosure else set()
    texts = table[column].copy()
    texts[quoting] = [message.text(lambda quote: quote not in barred) for message in messages]
    return table.assign(**{column: texts})


@contextmanager
def discreet_refusals(tables: Mapping[str, pd.DataFrame]) -> Iterator[None]:
    """Give an `InputError` the quotes that may be shown. Until then it has none."""
    try:
        yield
    except InputError as error:
        if isinstance(message := error.args[0], Message):
            error.args = (message.text(Disclosure.of(tables).may_show),)
        raise


def _marked(tables: Mapping[str, pd.DataFrame], frequency: int) -> tuple[pd.DataFrame, list[str]]:
    """Return the cells that the inputs themselves make secret, and the series that they guard."""
    estimates = tables["estimates"]
    marked = [
        table.loc[table["confidential"], _KEYS]
        for table in (
            tables[name] for name in ("estimates", "benchmarks", "marked_totals") if name in tables
        )
        if "confidential" in table
    ]
    blank = estimates["value"].isna() & (estimates.get("disclosure", "") != "missing")
    cells = pd.concat([*marked, estimates.loc[blank, _KEYS], _gaps(estimates, frequency)])
    return cells, [name for rows in marked for name in rows["series"].unique()]


def _periods_at_risk(
    tables: Mapping[str, pd.DataFrame], marked: pd.DataFrame, frequency: int
) -> Indices:
    """A secret's partners lie in its own period, or with it in one benchmark's span."""
    estimates = tables["estimates"]
    cells = [marked, estimates] if {"contributors", "largest"} & set(estimates) else [marked]
    if "earlier_cells" in tables:
        cells.append(tables["earlier_cells"].query("group >= 0"))
    benchmarks = tables.get("benchmarks", estimates.head(0))["period"].unique()
    lengths = [last - first for first, last in (parse_span(span, frequency) for span in benchmarks)]
    reach = max([*lengths, frequency - 1]) if lengths else 0
    spans = [parse_span(span, frequency) for own in cells for span in own["period"].unique()]
    near = [np.arange(first - reach, last + reach + 1) for first, last in spans]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *near]))


def _gaps(table: pd.DataFrame, frequency: int) -> pd.DataFrame:
    """List the periods that a series skips."""
    codes, texts = pd.factorize(table["period"])
    ordinals = np.array([parse_period(text).ordinal for text in texts])[codes]
    owners, names = pd.factorize(table["series"])
    keys = np.sort(owners * _STRIDE + ordinals)
    skips = np.flatnonzero((np.diff(keys) > 1) & (np.diff(keys // _STRIDE) == 0))
    cells = [
        (names[key // _STRIDE], format_period(key % _STRIDE, frequency))
        for at in skips.tolist()
        for key in range(keys[at] + 1, keys[at + 1])
    ]
    return pd.DataFrame(cells, columns=_KEYS, dtype="str")
