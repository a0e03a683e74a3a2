"""The rows and columns of a wide table that gave no figures."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Indices
from trueup.errors import InputError
from trueup.inputs.accounting import statements, titles
from trueup.inputs.cells.dates import season_of
from trueup.inputs.cells.numbers import is_missing, looks_like_number
from trueup.inputs.cells.period_forms import form_of
from trueup.inputs.grid import Cells, Grid, Reading, is_blank, text_of
from trueup.inputs.layouts import headings
from trueup.inputs.layouts.notes import FOOTNOTE, opens_like_note
from trueup.inputs.layouts.orientation import Axis, is_period
from trueup.inputs.layouts.period_cells import may_be_period
from trueup.inputs.layouts.period_columns import are_years
from trueup.inputs.layouts.wide_block import WideBlock
from trueup.inputs.source import first, shown
from trueup.periods import MONTHLY

# Meant as a figure, though it cannot be read as one: $12, 5%, 12k.
_DECORATED = re.compile(
    r"(?:[A-Z]{0,3}[^\w\s]{1,2} ?|[A-Z]{3} |Rs\.? )?\d[\d.,' ]{0,30}"
    r"(?:[^\w\s]{1,2}|[kKmM]|bn|mn|[A-Z]{3})?"
)
_LONGEST_FLAG = 3


def require_accounted(
    block: WideBlock, grid: Grid, cells: Cells, axis: Axis, reading: Reading
) -> None:
    """Refuse a block that leaves out a figure, or gives one another's period or name."""
    rows = np.searchsorted(grid.rows, block.rows, side="right") - 1
    moments, series = (rows, block.places) if axis.down else (block.places, rows)
    dated, entries = np.unique(moments, return_index=True)
    table = _Table(
        cells=cells if axis.down else cells.T,
        dated=dated,
        series=np.unique(series),
        periods=block.periods[entries],
        axis=axis,
        row_numbers=grid.rows,
        spaced=axis.down and grid.delimiter == " ",
        reading=reading,
    )
    undated = np.setdiff1d(np.arange(len(table.cells)), dated).tolist()
    found = [
        *map(table.fault_in_column, range(table.cells.shape[1])),
        *map(table.fault_in_row, undated),
        *table.other_years(),
        *table.other_titles(undated),
    ]
    if faults := [fault for fault in found if fault]:
        raise table.refusal(faults)


class _Fault(NamedTuple):
    """A cell that is not accounted for, and the `rows` or `columns` that must go with it."""

    row: int
    column: int
    cause: str
    rows: Sequence[int] = ()
    columns: Sequence[int] = ()


@dataclass(frozen=True)
class _Table:
    """A wide table, turned if need be so that its periods run down the column `axis.line`.

    Its figures lie where the `dated` rows cross the columns of `series`. In a `spaced` table
    the columns are those of aligned text.
    """

    cells: Cells
    dated: Indices
    series: Indices
    periods: Cells
    axis: Axis
    row_numbers: Sequence[int]
    spaced: bool
    reading: Reading

    def fault_in_column(self, column: int) -> _Fault | None:
        """A column may state the periods again, or hold a series that was missed."""
        cells = self.cells[self.dated, column]
        names = [text for text in _texts(self.cells[: self.dated[0], column]) if text]
        given = [at for at, cell in enumerate(cells.tolist()) if not is_missing(cell)]
        if column == self.axis.line and self.reading.settings.year_start != 1:
            return self._financial_years(names)
        if column == self.axis.line or not given or headings.in_settings(names, self.reading):
            return None
        if column in self.series:
            if self._are_periods(cells[given], names):
                cause = "would be read as a figure, but it and those after it look like periods"
                return _Fault(
                    self.dated[given[0]], column, cause, columns=self._with_its_series(column)
                )
            return None
        # What never changes describes every figure, as a unit or a base year does.
        constant = len({*_texts(cells[given])}) == 1 < len(given)
        among_series = self.series[0] < column < self.series[-1]
        if _states_periods(cells[given], names) or self._are_periods(cells[given], names):
            describes = constant and not (among_series and names)
            return None if describes else self._other_period(column, cells[given], names)
        numbers = [at for at in given if _is_meant_as_number(cells[at])]
        if numbers and not names and self.spaced and column > self.axis.line:
            # To leave it out would leave the thousands out of a number.
            cause = "has no heading. Write numbers without spaces in them, and name each column"
            return _Fault(self.dated[numbers[0]], column, cause)
        # A title may have a number in it.
        if len(numbers) <= (column < self.axis.line) or (constant and not among_series):
            return None
        if (
            (constant and names)
            or self._may_be_left_out(column, names)
            or _only_count(cells[numbers])
        ):
            return None
        cause = "has no heading. Name its series, or join a number that its comma has cut"
        if names:
            cause = f"is not read as a figure of {shown(names[-1])}. Write plain numbers"
        return _Fault(self.dated[numbers[0]], column, cause, columns=[column])

    def fault_in_row(self, row: int) -> _Fault | None:
        """A row without a period may hold figures all the same, or head another table."""
        cells = self.cells[row, self.series]
        stubs = [text for text in _texts(self.cells[row, : self.series[0]]) if text]
        called = f"row {self.row_numbers[row]}" if self.axis.down else f"column {row + 1}"
        if headings.in_settings([*stubs, called], self.reading):
            return None
        numbers = [at for at, cell in enumerate(cells.tolist()) if looks_like_number(cell)]
        if not numbers:
            if self.dated[0] < row < self.dated[-1] and self._heads_other_series(row):
                cause = "seems to head a second table, of other series. Give each its own sheet"
                at = next(at for at, cell in enumerate(cells) if not is_blank(cell))
                return _Fault(row, self.series[at], cause, rows=range(row, len(self.cells)))
            return None
        if any(map(headings.is_beside_figures, stubs)):
            return None
        expected = self._fills_gap(row) or self._may_be_latest(row)
        if dated := [*filter(may_be_period, stubs), *(stubs[-1:] if expected else ())]:
            cause = f"is a figure for {shown(dated[0])}, which is not a period"
        elif not stubs and (row > self.dated[0] or self._resembles_first_figures(row)):
            cause = "is a figure without a period"
        else:
            return None
        cause += ". Write its period as 2019-03 or 2019-Q1, or describe it with period_format"
        return _Fault(row, self.series[numbers[0]], cause, rows=[row])

    def other_years(self) -> Iterator[_Fault]:
        """A heading such as `Year 2020` states the period of the figures beneath it again."""
        upright = self.cells if self.axis.down else self.cells.T
        body, top = self.series, self.axis.line + 1
        if self.axis.down:
            body = self.dated[[not self._only_heads(row) for row in self.dated[:-1]] + [True]]
            top = body[0] - 1
        for line in np.setdiff1d(np.arange(top, body[-1]), body).tolist():
            place, text = next((it for it in enumerate(_texts(upright[line])) if it[1]), (0, ""))
            heads_table = self.axis.down and line < body[0] and any(_texts(upright[line, 1:]))
            if heads_table or not (years := titles.years_stated(text)):
                continue
            start, end = self._months // MONTHLY
            if self.axis.down:  # Only the periods until the next heading lie beneath it.
                after = body[body > line]
                beneath = np.isin(self.dated, after[after - np.arange(len(after)) == after[0]])
                start, end = start[beneath], end[beneath]
            if ((start >= 0) & ((end < years[0]) | (years[-1] < start))).all():
                cause = (
                    f"heads figures that are dated {start[0]}. Correct their periods or, if it "
                    "dates something else, remove it"
                )
                if self.axis.down:
                    yield _Fault(line, place, cause, rows=range(line, len(upright)))
                else:
                    yield _Fault(place, line, cause, columns=range(line, len(upright)))

    def other_titles(self, undated: list[int]) -> Iterator[_Fault]:
        """A series runs on under a new title only if that says nothing new of what it measures."""
        if self._repeats:  # The titles are then labels.
            return
        top, line = self.dated[0], self.axis.line
        inner = [row for row in undated if top < row < self.dated[-1]]
        places = [(row, at) for row in inner for at in range(self.cells.shape[1])]
        if not self.axis.down:
            # Titles stand over each block's labels or first period. Others only stray there.
            places = [(row, at) for row, at in places if at < line and self._repeats_labels(row)]
            tiers = [at for at in range(line) if not is_blank(self.cells[top, at])]
            places += [(row, at) for row in self.dated.tolist() for at in tiers]
        known = titles.meanings(self.cells[: top + 1].flat) if places else {}
        for row, at in places:
            if titles.meanings([self.cells[row, at]]).keys() - known.keys():
                after = int(np.searchsorted(self.dated, row))
                lengths = np.diff(self._months[:, after - 1 : after + 1], axis=0)
                if lengths.min() == lengths.max() and not opens_like_note(self.cells[row]):
                    cause = (
                        "is a new title, so the figures after it may not continue those before. "
                        "If they do, remove it. If not, give them other names, on their own sheet"
                    )
                    yield _Fault(row, at, cause, rows=range(row, len(self.cells)))

    def _only_heads(self, row: int) -> bool:
        """`Year 2020` is a period, but alone above months or quarters it is a heading."""
        word = headings.key(text_of(self.cells[row, self.axis.line]).partition(" ")[0])
        if word not in headings.YEAR or sum(map(bool, _texts(self.cells[row]))) > 1:
            return False
        start, end = self._months[:, np.searchsorted(self.dated, row) + 1]
        return bool(end - start < MONTHLY - 1)

    def _may_be_latest(self, row: int) -> bool:
        """Say whether numbers under words such as `Flash` stand where a further period would."""
        if row < self.dated[0]:
            newest_first = self._months[0, 0] > self._months[0, -1]
            return bool(newest_first) and self._resembles_first_figures(row)
        # If no labels come before the periods, the last line gives them.
        labels = self._repeats_labels(row) or (not self.dated[0] and row == len(self.cells) - 1)
        heading = headings.key(text_of(self.cells[row, self.axis.line]))
        return not (labels or heading in headings.YEAR or _only_count(self.cells[row, self.series]))

    def _repeats_labels(self, row: int) -> bool:
        labels = self.cells[: self.dated[0], self.series]
        return _texts(self.cells[row, self.series]) in map(_texts, labels)

    @cached_property
    def _repeats(self) -> bool:
        return len({*_texts(self.periods)}) < len(self.periods)

    @cached_property
    def _months(self) -> Indices:
        return statements.extents(self.periods, self.reading)

    def _financial_years(self, names: list[str]) -> _Fault | None:
        """The periods' heading is a statement too, if it says that 2019 is no calendar year."""
        heading = next(filter(headings.says_financial_year, names[-1:]), None)
        if heading is None or not are_years([self.cells[self.dated[0], self.axis.line]]):
            return None
        cause = (
            f"is a calendar year, but is headed {shown(heading)}. Write a financial year as "
            "2019/20, with year_start. If they begin in January, set year_start = 1"
        )
        return _Fault(self.dated[0], self.axis.line, cause)

    def _fills_gap(self, row: int) -> bool:
        """Say whether a row stands where a period is missing."""
        after = int(np.searchsorted(self.dated, row))
        if not 0 < after < len(self.dated):
            return False
        start, end = self._months[:, after - 1 : after + 1]
        return bool(start.max() > end.min() + 1)

    def _are_periods(self, cells: Cells, names: list[str]) -> bool:
        """Say whether numbers are periods that follow one another, as 201912 and 202001 do."""
        if headings.find(names, headings.YEAR) is not None and are_years(cells.tolist()):
            return True
        if len(cells) < 3 or not all(map(form_of, cells[:3])):
            return False
        if are_years(cells[:3].tolist()) and not any(map(headings.speaks_of_time, names)):
            return False
        start, end = statements.extents(cells, self.reading)
        following = np.abs(np.diff(start)) == (end + 1 - start)[1:]
        return bool(2 * (following & (start[1:] != statements.UNKNOWN)).sum() > len(following))

    def _other_period(self, column: int, given: Cells, names: list[str]) -> _Fault | None:
        cells, reading = self.cells[self.dated, column], self.reading
        sparse = 2 * len(given) < len(cells) and not are_years(given.tolist())
        in_a_title = column < self.axis.line and sparse
        chosen = reading.mapped("period") and (reading.mapped("value") or len(self.series) == 1)
        if in_a_title or chosen or any(map(headings.dates_something_else, names)):
            return None
        heading = names[-1] if names else ""
        apart = statements.disagreeing(self._months, cells, heading, reading)
        repeated = _texts(cells) in map(_texts, self.cells[self.dated, : self.series[0]].T)
        if self.series[0] < column < self.series[-1] and not repeated:
            # The series after it are its own, so it is not enough that a quarter holds the month.
            apart |= statements.differing(self._months, cells, reading)
        if apart.any():
            cause = (
                f"{f'({shown(heading)}) ' * bool(heading)}is not the period of the figures beside "
                f"it, {shown(text_of(self.periods[first(apart)]))}. Correct it or, if a second "
                "table begins here, give that its own sheet"
            )
            return _Fault(
                self.dated[first(apart)], column, cause, columns=self._with_its_series(column)
            )
        return None

    def _with_its_series(self, column: int) -> Sequence[int]:
        """Return a column of periods, and any that follow it in a block of their own."""
        if column < self.axis.line:
            return range(column, self.axis.line if self.series[0] < self.axis.line else column + 1)
        return range(column, self.cells.shape[1]) if column > self.series[0] else [column]

    def _may_be_left_out(self, column: int, names: list[str]) -> bool:
        """Columns before the periods may number the rows, and any may label rows that repeat."""
        if any(map(headings.only_numbers_rows, names)):
            return True
        if names and (self.reading.mapped("value") or any(map(headings.is_beside_figures, names))):
            return True
        return self.axis.down and (column < self.axis.line or (self._repeats and bool(names)))

    def _heads_other_series(self, row: int) -> bool:
        texts, head = _texts(self.cells[row, self.series]), self.cells[: self.dated[0]]
        words = {text for text in texts if not is_missing(text)}
        known = [_texts(record[self.series]) for record in head]
        stub = text_of(self.cells[row, self.axis.line])
        if not words or headings.annotates(stub):
            return False
        if any(
            all(it in ("", own) for it, own in zip(texts, names, strict=True)) for names in known
        ):
            return False  # It repeats a row of the header.
        if stub and stub in _texts(head[:, self.axis.line]) and len(words) >= min(2, len(texts)):
            return True
        needed = 2 if stub else min(2, len(texts))
        names = {it for it in words if len(it) > _LONGEST_FLAG and not FOOTNOTE.fullmatch(it)}
        return len(names | words.intersection(it for own in known for it in own)) >= needed

    def _resembles_first_figures(self, row: int) -> bool:
        """Unheaded numbers between the names and the figures are codes, unless of their size."""
        own, following = self.cells[[row, self.dated[0]]][:, self.series]
        named = any(
            len({*_texts(names)} - {""}) == len(names) and not all(map(looks_like_number, names))
            for names in self.cells[:row, self.series]
        )
        if not named or any(re.match(r"0\d", text) for text in _texts(own)):
            return False
        alike = [
            abs(_whole_digits(one) - _whole_digits(other)) <= 1
            for one, other in zip(own, following, strict=True)
            if looks_like_number(one) and looks_like_number(other)
        ]
        between = self.cells[row + 1 : self.dated[0], self.series]
        adjacent = not any(map(looks_like_number, between.flat))
        return adjacent and 2 * sum(alike) > len(alike) and not _only_count(own)

    def refusal(self, faults: list[_Fault]) -> InputError:
        """Quote the first fault's cell, and give the settings that leave out those of them all.

        It speaks of the rows and columns that the file has, however the table was turned.
        """
        rows = {line for fault in faults for line in fault.rows}
        columns = {line for fault in faults for line in fault.columns}
        row, column, cause = faults[0][:3]
        cell = shown(text_of(self.cells[row, column]))
        if not self.axis.down:
            row, column, rows, columns = column, row, columns, rows
        skips = {
            "skip_rows": [self.row_numbers[line] for line in rows],
            "skip_columns": [line + 1 for line in columns],
        }
        remedy = " and ".join(self.reading.skipping(*skip) for skip in skips.items() if skip[1])
        advice = f" To leave out such cells, set {remedy}." if remedy else ""
        message = f"{cell} in column {column + 1} {cause}.{advice}"
        return self.reading.error(message, self.row_numbers[row])


def _texts(cells: Cells) -> list[str]:
    return [text_of(cell) for cell in cells.tolist()]


def _whole_digits(cell: object) -> int:
    return len(re.split(r"[.,]", text_of(cell))[0])


def _is_meant_as_number(cell: object) -> bool:
    return looks_like_number(cell) or bool(_DECORATED.fullmatch(text_of(cell)))


def _only_count(cells: Cells) -> bool:
    """Say whether cells point to footnotes, or count their lines, months or quarters."""
    texts = _texts(cells)
    if all(re.fullmatch(r"\W?(?:note ?\d+|\d)[)\]/]", text, re.IGNORECASE) for text in texts):
        return True
    texts = [text.strip("()[]") for text in texts]
    if len(texts) < 2 or not all(text.isdecimal() and len(text) < 5 for text in texts):
        return False
    return bool(np.isin(np.diff([int(text) for text in texts]), (1, -3, -11)).all())


def _states_periods(cells: Cells, names: list[str]) -> bool:
    if any(headings.key(name) in headings.TIME for name in names) or are_years(cells.tolist()):
        return True
    return 2 * sum(is_period(cell) or bool(season_of(cell)) for cell in cells) > len(cells)
