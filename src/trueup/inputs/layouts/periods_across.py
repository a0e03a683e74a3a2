"""Tables with a row for each series and a column for each period."""

import numpy as np

from trueup.core.arrays import Indices
from trueup.inputs.cells.dates import looks_like_period, season_of
from trueup.inputs.cells.numbers import is_missing, looks_like_number
from trueup.inputs.grid import (
    Cells,
    Grid,
    NoTableError,
    Reading,
    filled,
    is_blank,
    labels_of,
    listed,
    row_ranges,
    text_of,
)
from trueup.inputs.layouts import headings, period_columns, wide_block
from trueup.inputs.layouts.mark_columns import flags_its_neighbour
from trueup.inputs.layouts.notes import opens_like_note, refuse_overflow
from trueup.inputs.layouts.orientation import Axis, is_period
from trueup.inputs.layouts.wide_block import SECTION, WideBlock, add_label, spread
from trueup.inputs.source import Labels, shown


def block_of(grid: Grid, cells: Cells, axis: Axis, reading: Reading) -> WideBlock:
    """Find the columns of figures, the rows that hold them, and the labels of both."""
    if reading.mapped("value") and len(reading.settings.columns.keys() - {"series"}) == 1:
        raise reading.error(
            "columns.value is set, but the periods run across, so no one column holds the "
            "figures. Check the heading, or choose rows with where."
        )
    top, heads = _period_row(cells, axis, reading)
    beneath = top
    while beneath < len(cells) - 1 and _subheads(cells[beneath], axis.start):
        beneath += 1
    if beneath > top:
        reading.remark(f"took row(s) {row_ranges(grid.rows[top:beneath])} for more headings.")
        heads = filled(heads)
    dated = [place for place in range(axis.start, len(heads)) if looks_like_period(heads[place])]
    body, sections = _body(grid, cells, axis, beneath, dated, reading)
    head = cells[max(axis.line - 2, 0) : beneath]
    figures = [
        place
        for place in dated
        if heads[place] != heads[place - 1]
        or not flags_its_neighbour(head, cells[body, place], place)
    ]
    undated = sorted({*range(axis.start, len(heads))} - {*dated})
    if ignored := [*filter(None, (_heading(cells[axis.line : beneath, it]) for it in undated))]:
        reading.remark(f"ignored the column(s) {listed(map(shown, ignored))}.")
    refuse_overflow(grid, body, max(map(len, grid.records[axis.line : beneath])), reading)
    down = np.repeat(np.arange(len(body)), len(figures))
    across = np.tile(np.arange(len(figures)), len(body))
    labels: dict[str, Labels] = {}
    add_label(labels, SECTION, SECTION, spread(sections, down))
    stubs = list(range(axis.start)) or undated[-1:]
    for place in stubs:
        column = wide_block.carried(cells[body], place, stubs, outer=place != stubs[-1])
        heading = _heading(cells[max(axis.line - 1, 0) : beneath, place])
        if not headings.annotates(heading):
            add_label(labels, heading, f"column {place + 1}", spread(column, down))
    if stubs:
        wide_block.add_parents(labels, cells[body, stubs[-1]], down)
    repeated = len(set(heads[figures])) < len(figures)
    tiers = [*range(max(axis.line - 2, 0), axis.line), *range(top, beneath)]
    for index in tiers if repeated else ():
        record = filled(cells[index, figures])
        add_label(labels, "", f"row {grid.rows[index]}", spread(record, across))
    reading.remark(
        f"read a row for each series, beneath the periods in row {grid.rows[axis.line]}."
    )
    if axis.line:
        reading.remark(f"skipped {axis.line} row(s) above the header.")
    rows = np.array(grid.rows, dtype=np.int64)[body]
    places = np.array(figures, dtype=np.int64)[across]
    return WideBlock(
        cells[body[down], places], heads[places], rows[down], labels, places, 0 * places
    )


def _period_row(cells: Cells, axis: Axis, reading: Reading) -> tuple[int, Cells]:
    """Return the first record after the periods, and those. Years may stand above their months."""
    heads, below = cells[axis.line].copy(), cells[axis.line + 1]
    heads[: axis.start] = None
    texts = [text for cell in below[axis.start :] if (text := text_of(cell))]
    stub = text_of(below[axis.start - 1]) if axis.start else ""
    if not _count_seasons(texts, stub, heads[axis.start :]):
        return axis.line + 1, period_columns.under(
            _heading(cells[axis.line, : axis.start]), heads, reading
        )
    if not period_columns.have_seasons([heads[axis.start]]):
        return axis.line + 1, heads
    if axis.start and season_of(stub):
        raise reading.error(
            f"{shown(stub)} comes before the first year, {shown(heads[axis.start])}. Put each year "
            "above the first of its months or quarters."
        )
    places = [
        place
        for place in range(axis.start, len(heads))
        if not (is_blank(heads[place]) and is_blank(below[place]))
    ]
    years, seasons = labels_of(filled(heads)[places]), labels_of(below[places])
    heads[places] = period_columns.with_seasons(years, seasons, stub or "the header", reading)
    return axis.line + 2, heads


def _count_seasons(texts: list[str], stub: str, years: Cells) -> bool:
    """Bare numbers are months or quarters only if their stub says so, or a year spans several."""
    seasons = [text for text in texts if period_columns.is_season(text)]
    if 2 * len(seasons) <= len(texts):
        return False
    if season_of(seasons[0]) or not seasons[0][0].isdigit() or headings.key(stub) in headings.TIME:
        return True
    return not stub and 2 * len({*map(text_of, years)} - {""}) <= len(texts)


def _subheads(record: Cells, start: int) -> bool:
    """Say whether a row beneath the periods has only words there, such as units, and no label."""
    given = [cell for cell in record[start:] if not is_blank(cell)]
    words = [cell for cell in given if not (looks_like_number(cell) or is_missing(cell))]
    if not given or len(words) < len(given):
        return False
    stub = " ".join(map(text_of, record[:start])).casefold()
    return not stub.strip() or "unit" in stub.split() or len(set(words)) not in (1, len(words))


def _heading(cells: Cells) -> str:
    """Return the lowest heading over a column of labels."""
    return next((text for cell in cells[::-1] if (text := text_of(cell))), "")


def _body(
    grid: Grid, cells: Cells, axis: Axis, top: int, dated: list[int], reading: Reading
) -> tuple[Indices, Cells]:
    """Return the records that have figures, and the heading above each."""
    header, body, headers = [text_of(cell) for cell in cells[axis.line]], [], set()
    for index, record in enumerate(cells[top:], top):
        given = [cell for cell in record[dated] if not is_blank(cell)]
        if given and looks_like_period(given[0]) and _heads_again(record, given, header, axis):
            headers.add(index)
        elif _holds_figures(record, given, len(dated)):
            body.append(index)
    if not body:
        raise NoTableError(f"{reading.name}: there are periods, but no figures beneath them.")
    notes, sections = wide_block.sections_over(grid, np.array(body), top, headers, reading)
    for index in notes:
        labels = filter(None, map(text_of, cells[index]))
        reading.bare_labels.update(dict.fromkeys(labels, grid.rows[index]))
    return np.array(body), sections


def _heads_again(record: Cells, given: list[object], header: list[str], axis: Axis) -> bool:
    same_stub = [text_of(cell) for cell in record[: axis.start]] == header[: axis.start]
    if axis.start and same_stub and all(map(looks_like_period, given)):
        return True
    return len(given) > 1 and all(map(is_period, given))


def _holds_figures(record: Cells, given: list[object], periods: int) -> bool:
    """Keep a row with anything like a figure, a mistyped one too."""
    numbers = [cell for cell in given if looks_like_number(cell)]
    if opens_like_note([*record]) and period_columns.are_years(numbers):
        return False
    texts = [text_of(cell) for cell in given]
    if len(texts) == 1 < periods and texts[0].isalpha() and len(text_of(record[0])) == 1:
        return False  # A key to the flags, such as "c" and "confidential".
    if len(texts) == periods > 1 and all(len(text.split()) == 1 for text in texts):
        return True
    return bool(numbers) or any(
        is_missing(text) or (len(text.split()) == 1 and any(map(str.isdigit, text)))
        for text in texts
    )
