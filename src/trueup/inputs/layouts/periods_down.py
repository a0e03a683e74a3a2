"""Tables with a row for each period and a column for each series."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Indices
from trueup.inputs.cells.dates import looks_like_period, season_of
from trueup.inputs.cells.numbers import is_missing, looks_like_number
from trueup.inputs.grid import (
    Cells,
    Grid,
    NoTableError,
    Reading,
    Table,
    column_of,
    distinct,
    is_blank,
    labels_of,
    listed,
    row_ranges,
    text_of,
)
from trueup.inputs.layouts import header_rows, headings, period_columns, series_labels, wide_block
from trueup.inputs.layouts.columns import FIGURES
from trueup.inputs.layouts.headings import key
from trueup.inputs.layouts.mark_columns import flags_its_neighbour
from trueup.inputs.layouts.notes import opens_like_note, refuse_overflow
from trueup.inputs.layouts.orientation import Axis, is_period
from trueup.inputs.layouts.period_cells import is_mistyped
from trueup.inputs.layouts.wide_block import SECTION, WideBlock, add_label, spread
from trueup.inputs.source import Labels, shown

_SAMPLE = 200
_GLANCE = 20
_UNHEADED = " ''"


def block_of(grid: Grid, cells: Cells, axis: Axis, reading: Reading) -> WideBlock:
    """Find the header rows, and sort the columns into periods, labels, figures and flags."""
    top = _top(cells, axis)
    if top == 0:
        raise NoTableError(f"{reading.name}: no row above the figures names the series. Add one.")
    header = _stubs(cells[:top], axis.line)
    body, sections = _body(grid, cells, top, axis.line, reading)
    rows = np.array(grid.rows, dtype=np.int64)[body]
    table = Table(header, [column_of(column) for column in cells[body].T], rows)
    times = _period_places(table, axis.line, reading)
    periods = period_columns.periods(table, times, reading).to_numpy()
    repeats = len(distinct(periods)[1]) < len(periods)
    labelling, figures = _roles(table, cells[:top], times, repeats, reading)
    refuse_overflow(grid, body, max(map(len, grid.records[:top])), reading)
    down = np.tile(np.arange(len(body)), len(figures))
    across = np.repeat(np.arange(len(figures)), len(body))
    labels: dict[str, Labels] = {}
    if repeats:
        add_label(labels, SECTION, SECTION, spread(sections, down))
    for place in labelling:
        outer = place != labelling[-1] or place < axis.line
        column = wide_block.carried(cells[body], place, labelling, outer=outer)
        add_label(labels, header[place], f"column {place + 1}", spread(column, down))
    if len(figures) > 1 and not (reading.mapped("value") or reading.settings.layout):
        naming = [it.codes[: len(body)] for it in labels.values()]
        _doubt_codes(table, figures, naming, repeats, reading)
    records = header_rows.labels_over(cells[:top, figures], cells[:top, axis.line])
    for index in _in_preference(list(records), cells[:top, axis.line]):
        record = records[index]
        stub = text_of(cells[index, axis.line]) or text_of(cells[index, 0])
        stub = "" if key(stub) in headings.TIME else stub
        add_label(labels, stub, f"row {grid.rows[index]}", spread(record, across))
    wide_block.add_parents(labels, cells[top - 1, figures], across)
    above = row_ranges(grid.rows[:top])
    reading.remark(f"read a column for each series, beneath the headings in row(s) {above}.")
    places = np.array(figures, dtype=np.int64)[across]
    return WideBlock(
        cells[body[down], places], periods[down], rows[down], labels, places, 0 * places
    )


def _top(cells: Cells, axis: Axis) -> int:
    """Count a row with a mistyped period among the figures, where it is refused, not the header."""
    top = axis.start
    while top > 1:
        record = cells[top - 1]
        stub = text_of(record[axis.line])
        mistyped = is_mistyped(stub)
        undated = not stub and any(map(season_of, record[: axis.line + 2]))
        if not ((mistyped or undated) and any(map(looks_like_number, record[axis.line + 1 :]))):
            break
        top -= 1
    return top


def _stubs(head: Cells, line: int) -> list[str]:
    """Return the header row that says what the periods' column is, or else the last."""
    naming = [record for record in head if key(text_of(record[line])) in headings.TIME]
    chosen = naming[-1] if naming else head[-1]
    return [
        text_of(last if is_blank(it) else it) for it, last in zip(chosen, head[-1], strict=True)
    ]


def _body(grid: Grid, cells: Cells, top: int, line: int, reading: Reading) -> tuple[Indices, Cells]:
    """Return the records that have a period or a figure, and the heading above each."""
    body = top + np.flatnonzero([_holds_figures(record, line) for record in cells[top:]])
    head = [record for record in cells[:top].tolist() if sum(not is_blank(it) for it in record) > 1]
    headers = {index for index in {*range(top, len(cells))} - {*body} if [*cells[index]] in head}
    sections = wide_block.sections_over(grid, body, top, headers, reading)[1]
    if top > 1 and all(map(is_blank, cells[top - 1, 1:])):
        sections[sections == ""] = text_of(cells[top - 1, 0])
    return body, sections


def _holds_figures(record: Cells, line: int) -> bool:
    if looks_like_period(record[line]) or any(map(season_of, record[line : line + 2])):
        return True
    numbers = [cell for cell in np.delete(record, line) if looks_like_number(cell)]
    return bool(numbers) and not (opens_like_note([*record]) and period_columns.are_years(numbers))


def _period_places(table: Table, line: int, reading: Reading) -> list[int]:
    places = period_columns.headed(table.header, reading)
    if line in places and (len(places) > 1 or reading.mapped("period")):
        return places
    years = [cell for cell in table.columns[line].iloc[:_SAMPLE] if not is_blank(cell)]
    if period_columns.have_seasons(years[:1]):
        for place in (line + 1, line - 1):
            if 0 <= place < len(table.columns):
                texts = [text for text in labels_of(table.columns[place]).texts if text]
                named = any(map(season_of, texts)) and all(map(period_columns.is_season, texts))
                if named or period_columns.are_seasons(texts) or texts == ["I", "II", "III", "IV"]:
                    return [line, place]
    return [line]


@dataclass(frozen=True)
class _SampledColumn:
    """A column beside the periods, with a sample of its distinct cells that are not blank."""

    heading: str
    cells: list[object]
    headed: bool
    before_periods: bool

    @property
    def numbers(self) -> int:
        return sum(map(looks_like_number, self.cells))

    @property
    def words(self) -> int:
        return sum(not (is_missing(cell) or looks_like_number(cell)) for cell in self.cells)


def _roles(
    table: Table, head: Cells, times: list[int], repeats: bool, reading: Reading
) -> tuple[list[int], list[int]]:
    """Return the columns that label rows, and those that hold figures."""
    for heading in reading.mapped("value") or ():
        headings.place_of(table.header, heading, "columns.value", reading)
    roles: dict[str, list[int]] = {"labels": [], "figures": [], "ignored": []}
    contents = [[it for it in distinct(cells)[1] if not is_blank(it)] for cells in table.columns]
    used = [place for place, it in enumerate(contents) if it and place not in times]
    # Only a row that heads every column of figures can head an empty one: others may be titles.
    full = [
        at for at, it in enumerate(head) if at == len(head) - 1 or not any(map(is_blank, it[used]))
    ]
    for place, (cells, given) in enumerate(zip(table.columns, contents, strict=True)):
        headed = not all(map(is_blank, head[:, place] if given else head[full, place]))
        if place in times or not (given or headed):
            continue
        heading = headings.called(table.header, place)
        sample = (
            given[:_GLANCE] if all(map(looks_like_number, given[:_GLANCE])) else given[:_SAMPLE]
        )
        column = _SampledColumn(heading, sample, headed, place < min(times))
        role = _role(column, repeats, bool(roles["figures"]), reading)
        spanned = not is_blank(head[-1, place]) and roles["figures"][-1:] == [place - 1]
        if spanned and flags_its_neighbour(head, cells.to_numpy(), place):
            continue
        numbering = any(headings.only_numbers_rows(text_of(cell)) for cell in head[:, place])
        numbering &= all(
            text_of(cell).isdecimal() or not looks_like_number(cell) for cell in sample
        )
        if role == "figures" and (not headed or (numbering and not reading.mapped("value"))):
            role = "ignored"
        roles[role].append(place)
    if not roles["figures"]:
        raise NoTableError(f"{reading.name}: there are periods, but no headed column of figures.")
    if ignored := [f"{place + 1} {shown(table.header[place])}" for place in roles["ignored"]]:
        reading.remark(
            f"ignored the column(s) {listed(it.removesuffix(_UNHEADED) for it in ignored)}."
        )
    return roles["labels"], roles["figures"]


def _role(column: _SampledColumn, repeats: bool, after_figures: bool, reading: Reading) -> str:
    """Say what a column holds. Only where periods repeat can rows need labels."""
    word, numbers, words = key(column.heading), column.numbers, column.words
    naming = map(key, (*(reading.mapped("series") or ()), *reading.settings.where))
    if word in naming or (word in headings.SERIES and (repeats or words)):
        return "labels"
    if 2 * sum(map(is_period, column.cells)) > len(column.cells):
        if repeats and not reading.mapped("period"):
            raise NoTableError(
                f"{reading.name}: {shown(column.heading)} holds periods too. Set columns.period "
                "to the heading of those that the figures belong to."
            )
        return "ignored"
    percentages = any(text_of(cell).endswith("%") for cell in column.cells) and not repeats
    aside = headings.annotates(column.heading) or percentages
    row_numbers = column.before_periods and not column.headed and numbers and not repeats
    if row_numbers or word in headings.TIME or (aside and not numbers):
        return "ignored"
    flags = after_figures and all(len(text_of(it).strip("()[]")) <= 1 for it in column.cells)
    if column.before_periods and repeats:
        return "labels"
    if words > numbers and (repeats or not after_figures) and not flags:
        return "labels"
    unwanted = reading.mapped("value") and not _is_measure(word, reading)
    return "ignored" if unwanted or (not numbers and (words or not column.headed)) else "figures"


def _is_measure(word: str, reading: Reading) -> bool:
    measures = ("value", *FIGURES.optional)
    return any(word in map(key, reading.mapped(it) or (it,)) for it in measures)


def _doubt_codes(
    table: Table, figures: list[int], labels: list[Indices], repeats: bool, reading: Reading
) -> None:
    """Numbers that never change within a series may well be codes.

    Where each column is one series, one may also be a constant, so only its heading can tell.
    """
    series = series_labels.groups(labels, len(table.rows))
    constants = []
    for place in figures:
        codes, cells = distinct(table.columns[place])
        if len(cells) > series.max() + 2 or _is_measure(key(table.header[place]), reading):
            continue
        given = np.array([looks_like_number(cell) for cell in cells])[codes]
        size, own = int(given.sum()), series[given]
        if not series_labels.count([own, codes[given]], size) == len(np.unique(own)) < size:
            continue
        heading = shown(table.header[place])
        if repeats or headings.gives_codes(table.header[place]):
            raise reading.error(
                f"the numbers in {heading} could be figures or codes. List the columns of figures "
                "in columns.value, and any that name the series in columns.series."
            )
        constants.append(heading)
    if constants:
        reading.remark(
            f"read {listed(constants)} as figures, though the number never changes. If it is a "
            "code, list the columns of figures in columns.value."
        )


def _in_preference(rows: list[int], stubs: Cells) -> list[int]:
    """Order the header rows as names: those that say they are, or say nothing, before metadata."""
    naming = {"", *headings.TIME, *headings.NAME}
    preferred = [i for i in rows if key(text_of(stubs[i])) in naming]
    return preferred + [i for i in reversed(rows) if i not in preferred]
