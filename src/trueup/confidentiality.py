"""The one place that decides what may be shown of a release.

Reconciliation decides which cells are blank. Whatever concerns one of those is withheld here: its
figures at every stage, any sum over time that takes it in, and the figures in any message about it.
Code that shows something asks `Disclosure` for it, and needs no rule of its own.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Mask
from trueup.errors import InputError
from trueup.periods import format_period, parse_period, parse_span

EVIDENCE = ("published", "reconciled", "estimates")
"""The tables that say which cells are blank."""
WITHHELD = "[withheld]"

_KEYS = ["series", "period"]
_MESSAGES = ("message", "problem")
_PERIOD = r"\d{4}-(?:\d\d|Q\d)"
_SPAN = rf"{_PERIOD}(?:/{_PERIOD})?|(?:(?<=for )|(?<=[Ii]n ))\d{{4}}(?![.,]?\d)"
_NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?%?"
_STRIDE = 1 << 20
"""More than any period's ordinal, so that a series' number and an ordinal make one key."""


@dataclass(frozen=True)
class Disclosure:
    """The `blanks` of a release, among the cells of the series that are `listed`.

    A series that is not listed may yet be derived from the others, so it is taken to be blank in
    every period in which any of them is. `unshown` series have no figure at all.
    """

    blanks: pd.DataFrame
    listed: pd.Index
    unshown: frozenset[str]
    frequency: int

    @classmethod
    def of(cls, tables: Mapping[str, pd.DataFrame]) -> "Disclosure":
        """Go by the latest of `EVIDENCE` that is among the tables."""
        name = next(name for name in EVIDENCE if name in tables)
        table = tables[name]
        blank = table["estimate" if name == "published" else "value"].isna()
        blank |= table.get("blank", False) | table.get("confidential", False)
        frequency = parse_period(table["period"].iloc[0]).frequency
        blanks = table.loc[blank, _KEYS]
        if name == "estimates":
            blanks = pd.concat([blanks, _gaps(table, frequency)])
        listed = pd.Index(table["series"].unique())
        shown = table["series"][~blank].unique() if blank.any() else listed
        return cls(blanks, listed, frozenset(listed.difference(pd.Index(shown))), frequency)

    def conceals(self, table: pd.DataFrame) -> Mask:
        """Mark the rows that concern a blank cell: by their span, or else by their whole series."""
        marked = np.zeros(len(table), dtype=bool)
        if self.blanks.empty or table.empty:
            return marked
        series = table["series"] if "series" in table else pd.Series("", table.index)
        if "period" in table:
            dated = table["period"].fillna("").ne("").to_numpy()
            rows = table[dated]
            first = self._ends(rows.get("first_period", rows["period"]))[0]
            last = self._ends(rows.get("last_period", rows["period"]))[1]
            base = _STRIDE * self.listed.get_indexer(pd.Index(series[dated]))
            marked[dated] = np.searchsorted(self._keys, base + first) < np.searchsorted(
                self._keys, base + last, "right"
            )
        return marked | series.isin(self.unshown).to_numpy()

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table with all its rows and columns, but without what may not be shown."""
        if "content" in table and len(self.blanks):  # A file holds its benchmarks.
            return table.assign(content=None)
        hidden = self.conceals(table)
        if name.startswith("previous") and "blank" in table:
            hidden = hidden | table["blank"].to_numpy(bool)
        if not hidden.any():
            return table
        shown = table.copy()
        shown.loc[hidden, table.select_dtypes(float).columns] = np.nan
        for column in table.columns.intersection(list(_MESSAGES)):
            said = zip(table["series"][hidden], table[column][hidden], strict=True)
            shown.loc[hidden, column] = [_without_figures(text, [own]) for own, text in said]
        return shown

    def tables(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Return what may be shown of each table."""
        shown = {name: self.table(name, table) for name, table in tables.items()}
        if {"checks", "check_failures"} <= tables.keys():
            # A check's message quotes its failures, and an early revision stored them whole.
            failures, keys = tables["check_failures"], ["stage", "name"]
            cut = failures[failures["problem"] != shown["check_failures"]["problem"]]
            names = cut.groupby(keys)["series"].unique().to_dict()
            shown["checks"] = tables["checks"].assign(
                message=[
                    _without_figures(text, names[stage, name]) if (stage, name) in names else text
                    for stage, name, text in tables["checks"][[*keys, "message"]].to_numpy()
                ]
            )
        return shown

    def message(self, text: str, series: Collection[str] = ()) -> str:
        """Withhold the figures in a text that names a series, and a span in which it is blank.

        `series` are any that it may name beside the listed ones.
        """
        if self.blanks.empty:
            return text
        names = [it for it in {*self.listed, *series} if it in text and re.search(_word(it), text)]
        spans = re.findall(rf"(?<![\w.])(?:{_SPAN})", text)
        cells = pd.DataFrame([(name, span) for name in names for span in spans], columns=_KEYS)
        return _without_figures(text, names) if self.conceals(cells).any() else text

    def _ends(self, spans: "pd.Series[str]") -> tuple[Indices, Indices]:
        codes, texts = pd.factorize(spans)
        ends = np.array([self._span(text) for text in texts], dtype=np.int64).reshape(-1, 2)
        return ends[codes, 0], ends[codes, 1]

    def _span(self, text: str) -> tuple[int, int]:
        try:
            return parse_span(text, self.frequency)
        except ValueError:  # It could be any period.
            return 0, _STRIDE - 1

    @cached_property
    def _keys(self) -> Indices:
        """The blank cells in order. The series that are not listed share the number -1."""
        ordinals = self._ends(self.blanks["period"])[0]
        own = _STRIDE * self.listed.get_indexer(pd.Index(self.blanks["series"])) + ordinals
        return np.unique(np.append(own, ordinals - _STRIDE))


@contextmanager
def discreet_refusals(tables: Mapping[str, pd.DataFrame]) -> Iterator[None]:
    """Keep what concerns a blank cell out of any `InputError`, since logs record those."""
    try:
        yield
    except InputError as error:
        benchmarked = tables["benchmarks"]["series"].unique() if "benchmarks" in tables else ()
        # The error itself is changed, because a traceback also prints one that is replaced.
        error.args = (Disclosure.of(tables).message(str(error), list(benchmarked)),)
        raise


def suppressed_cells(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """List the blank cells that are kept back. Of the others, nothing is known.

    A row that was given blank is taken to be suppressed, and so is a figure that would reveal one.
    """
    given, blanks = tables["estimates"], Disclosure.of(tables).blanks
    found = tables["reconciled"].dropna(subset="value")
    derived = found.loc[~found["series"].isin(given["series"].unique()), _KEYS]
    return blanks.merge(pd.concat([given[_KEYS], derived]))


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


def _word(name: str) -> str:
    return rf"(?<![\w.]){re.escape(name)}(?!\w|[.,]\d)"


def _without_figures(text: str, names: Collection[object]) -> str:
    """Replace each number that is not in a name, a period, a row's number or a setting."""
    words = [_word(it) for it in sorted(map(str, names), key=len, reverse=True)]
    kept = "|".join([*words, _SPAN, r"row \d+", r"\w+\.\w+ = \d+", r"[^\W\d][\w-]*"])
    return re.sub(rf"(?P<kept>{kept})|{_NUMBER}", lambda it: it["kept"] or WITHHELD, text)
