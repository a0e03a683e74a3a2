"""Tables with a row for each figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from trueup.inputs import limits
from trueup.inputs.cells.dates import looks_like_period, season_of
from trueup.inputs.cells.numbers import is_missing, looks_like_number
from trueup.inputs.grid import (
    OPENING_ROWS,
    Found,
    Grid,
    NoTableError,
    Reading,
    Table,
    column_of,
    distinct,
    is_blank,
    labels_of,
    listed,
    rectangle,
    row_ranges,
    text_of,
)
from trueup.inputs.layouts import columns, headings, period_columns, sdmx_csv, series_labels
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.layouts.headings import key
from trueup.inputs.layouts.notes import opens_like_note, refuse_overflow
from trueup.inputs.layouts.period_cells import is_mistyped
from trueup.inputs.source import Labels, first, shown

_PERIOD_WORDS = headings.TIME | {"startyear", "startperiod", "startdate", "start", "from"}
_SENTENCE_WORDS = 4


def recognised(record: Sequence[object], layout: FileLayout, reading: Reading) -> set[str]:
    """Return those of a layout's columns that a row names."""
    keys = {key(sdmx_csv.identifier(cell)) for cell in record if isinstance(cell, str)}
    found = set()
    for column in layout.names:
        given = reading.mapped(column)
        usual = (
            _PERIOD_WORDS if column == "period" else headings.SYNONYMS.get(column, [key(column)])
        )
        if keys.intersection(usual if given is None else map(key, given)):
            found.add(column)
    return found


def is_header(record: Sequence[object], layout: FileLayout, reading: Reading) -> bool:
    """Say whether a row heads a long table. The series may be left to other columns."""
    found = recognised(record, layout, reading)
    if not layout.holds_series:
        return found >= set(layout.required)
    keys = [key(cell) for cell in record if isinstance(cell, str)]
    values = max(map(keys.count, headings.VALUE))
    several = len(reading.mapped("value") or ()) > 1 or (values > 1 and "series" not in found)
    return found >= {"period", "value"} and not several


def header_of(grid: Grid, layout: FileLayout, reading: Reading) -> int:
    """Return the early record that names most columns, a whole header before any other."""

    def merit(index: int) -> tuple[bool, int]:
        record = grid.records[index]
        return is_header(record, layout, reading), len(recognised(record, layout, reading))

    return max(range(min(len(grid.records), OPENING_ROWS)), key=merit)


def absent(header: Sequence[str], layout: FileLayout, reading: Reading) -> NoTableError:
    """Return the error for a header that lacks a column."""
    found = recognised(header, layout, reading)
    missing = [column for column in layout.required if column not in found] or ["value"]
    message = columns.absence(header, missing, layout, reading.name)
    if given := reading.mapped(missing[0]):
        return NoTableError(f"{message} columns.{missing[0]} names {listed(map(shown, given))}.")
    wide = (
        " A wide table needs its periods in a row or a column: see period_format."
        if layout.holds_series
        else ""
    )
    return NoTableError(f'{message} For another heading, set columns.{missing[0]} = "...".{wide}')


def table_of(grid: Grid, top: int, layout: FileLayout, reading: Reading) -> Table:
    """Return what lies beneath the header at `top`, less any footnotes."""
    header = [text_of(cell) for cell in grid.records[top]]
    places = {
        column: place
        for place, heading in reversed(list(enumerate(header)))
        for column in recognised([heading], layout, reading)
    }
    end = len(grid.records)
    while end > top + 1 and _is_note(grid, end - 1, top, places):
        end -= 1
    if top:
        reading.remark(f"skipped {top} row(s) above the header.")
    if end < len(grid.records):
        reading.remark(f"skipped row(s) {row_ranges(grid.rows[end:])} as notes beneath the table.")
    if top + 2 < end and _gives_units(grid.records[top + 1], places):
        top += 1
        reading.remark(f"skipped row {grid.rows[top]}, which describes the columns.")
    width = len(header)
    needed = max((places[it] for it in layout.required if it in places), default=0) + 1
    records = grid.records[top + 1 : end]
    limits.require_cells(reading.name, len(records), width)
    lengths = np.fromiter(map(len, records), dtype=np.int64, count=len(records))
    for index in (np.flatnonzero((lengths > width) | (lengths < needed)) + top + 1).tolist():
        refuse_overflow(grid, [index], width, reading)
        if (length := len(grid.records[index])) < needed:
            raise reading.error(
                f"there are too few cells ({length}) for the header's {width} columns. Complete "
                "the row or, if it is a note, remove it or list it in skip_rows.",
                grid.rows[index],
            )
    cells = rectangle(records, width)
    rows = np.array(grid.rows[top + 1 : end], dtype=np.int64)
    table = Table(header, [column_of(cells[:, place]) for place in range(width)], rows)
    _refuse_unheaded(table, layout, reading)
    return table


def _gives_units(record: Sequence[object], places: dict[str, int]) -> bool:
    """Say whether a row has words for its value, and nothing like a period."""
    if not {"period", "value"} <= places.keys() or max(places["period"], places["value"]) >= len(
        record
    ):
        return False
    period, value = text_of(record[places["period"]]), record[places["value"]]
    dated = any(map(str.isdigit, period)) or is_mistyped(period) or season_of(period)
    return not (dated or is_missing(value) or looks_like_number(value))


def _is_note(grid: Grid, index: int, top: int, places: dict[str, int]) -> bool:
    """Say whether a row near the end is prose, not a figure's row with something wrong in it."""
    record = grid.records[index]
    cells = {column: record[place] for column, place in places.items() if place < len(record)}
    period, value = cells.get("period"), cells.get("value")
    if looks_like_number(value) and not (opens_like_note(record) and not looks_like_period(period)):
        return False
    given = [(place, text_of(cell)) for place, cell in enumerate(record) if not is_blank(cell)]
    place, opening = given[0]
    if opens_like_note(record):
        dated = looks_like_period(period) and not text_of(period).isdigit()
        return not dated and (len(given) > 1 or not _occurs(grid, top, index, place))
    if "period" not in places or "value" not in places:
        return len(given) == 1 and len(opening.split()) >= _SENTENCE_WORDS
    if looks_like_period(period) or any(looks_like_number(text) for _, text in given):
        return False
    if len(given) > 1 and all(len(text.split()) == 1 for _, text in given):
        return False
    is_prose = len(text_of(period).split()) >= _SENTENCE_WORDS
    return (is_prose or not any(map(str.isdigit, text_of(period)))) and not _occurs(
        grid, top, index, place
    )


def _occurs(grid: Grid, top: int, index: int, place: int) -> bool:
    """Say whether a row's first cell also begins a fuller row above it, as a series' name does."""
    cell = grid.records[index][place]
    return any(
        len(record) > place + 1 and record[place] == cell and not is_blank(record[place + 1])
        for record in grid.records[max(top + 1, index - 1000) : index]
    )


def _refuse_unheaded(table: Table, layout: FileLayout, reading: Reading) -> None:
    named = {key(it) for column in layout.names for it in reading.mapped(column) or ()}
    for place, heading in enumerate(table.header):
        if place and not heading and f"column{place + 1}" not in named:
            labels = labels_of(table.columns[place])
            if any(labels.texts):
                entry = first(labels.each(bool, bool))
                what = shown(labels[entry]) if layout.holds_series else "something"
                raise reading.error(
                    f"{what} is in column {place + 1}, which has no heading. Name the column or "
                    "clear it.",
                    table.rows[entry],
                )


def read(table: Table, layout: FileLayout, reading: Reading) -> Found:
    """Pick a layout's columns out of a table, making up the period and the series if need be."""
    dimensions: list[str] = []
    if sdmx := sdmx_csv.is_sdmx(table.header):
        table, dimensions = sdmx_csv.by_identifiers(table, reading)
    table = sdmx_csv.with_calendar_periods(table, reading)
    header = table.header
    table, used = _filtered(table, reading)
    places = columns.match(header, layout, reading)
    marked, holding = columns.with_marks(table, places, layout, reading)
    places = columns.with_others(header, places, layout)
    found = {column: table.columns[place] for column, place in places.items()} | marked
    used |= {*places.values(), *holding}
    times = period_columns.headed(header, reading) if "period" in layout.names else []
    if times:
        found["period"] = period_columns.periods(table, times, reading)
        used |= set(times)
    if missing := [it for it in layout.required if it not in found and it != "series"]:
        raise NoTableError(columns.absence(header, missing, layout, reading.name))
    if "series" in found:
        dimensions = sdmx_csv.beside_series(table, dimensions)
    given = reading.mapped("series") or dimensions
    naming = [headings.place_of(header, it, "columns.series", reading) for it in given]
    columns.refuse_lookalikes(header, found, {*used, *naming}, layout, reading)
    if layout.holds_series and not naming:
        others = [i for i, it in enumerate(header) if it and i not in used]
        naming = _classifying(
            table, found, [i for i in others if not headings.annotates(header[i])], reading
        )
    if naming and ("series" not in found or len(naming) > 1):
        labels = {headings.called(header, i): labels_of(table.columns[i]) for i in naming}
        found["series"] = series_labels.named(
            labels, reading, "." if sdmx else series_labels.JOINER
        )
    elif "series" in layout.required and "series" not in found:
        if not layout.holds_series:
            raise absent(header, layout, reading)
        if "period" in places and len(times) == 1 and not reading.mapped("value"):
            raise reading.error(
                f"there is no column called series; the columns are {listed(map(shown, header))}. "
                'Add it or, if the file holds one series, set layout = "periods-down".'
            )
        found["series"] = column_of([header[places["value"]]] * len(table.rows))
        reading.remark(f"read one series, and named it {shown(header[places['value']])}.")
    _remark_on_others(table, found, {*used, *naming}, reading)
    return Found(found, table.rows)


def _filtered(table: Table, reading: Reading) -> tuple[Table, set[int]]:
    """Apply `where`, and return the columns that it leaves with one label."""
    if not reading.settings.where:
        return table, set()
    keep, settled = np.ones(len(table.rows), dtype=bool), set()
    for heading, wanted in reading.settings.where.items():
        place = headings.place_of(table.header, heading, "where", reading)
        keep &= series_labels.chosen(labels_of(table.columns[place]), wanted, heading, reading)
        if not isinstance(wanted, tuple):
            settled.add(place)
    if not keep.any():
        raise reading.error("no row meets every condition in where. Loosen one of them.")
    reading.remark(f"left out {(~keep).sum()} row(s) that where does not ask for.")
    return table.keep(keep), settled


def _classifying(
    table: Table, found: dict[str, "pd.Series[Any]"], others: list[int], reading: Reading
) -> list[int]:
    """Choose the columns that name the series, among those that have no other use."""
    if not others or not len(table.rows):
        return []
    size, header = len(table.rows), table.header
    keys = [distinct(found[it])[0] for it in ("series", "period", "available") if it in found]
    moments = series_labels.groups(keys, size)
    # Vintages repeat a benchmark, and a file is read as estimates before its kind is known.
    vintages = any(key(header[place]) == "available" for place in others)
    if "series" in found and (vintages or moments.max() + 1 == size):
        return []
    labels: dict[str, Labels] = {header[i]: labels_of(table.columns[i]) for i in others}
    kept, splitting = series_labels.identifying(labels, moments)
    if "series" in found:
        if kept and not all(looks_like_number(it) for it in labels[kept[0]].texts):
            own = next(
                h for h, it in zip(header, table.columns, strict=True) if it is found["series"]
            )
            entry = first(pd.Index(moments).duplicated())
            raise reading.error(
                f"this is a duplicate of row {table.rows[first(moments == moments[entry])]}, but "
                f"for {listed(map(shown, kept))}. Set {series_labels.setting([own, *kept])} to "
                f'keep both, or where = {{ "{kept[0]}" = "{labels[kept[0]][0]}" }} to keep one.',
                table.rows[entry],
            )
        return []
    if splitting:
        raise reading.error(
            f"{shown(splitting[0])} may tell series apart, or only describe their figures. Set "
            f"{series_labels.setting([*kept, splitting[0]])} if it tells them apart; otherwise "
            + (f"set {series_labels.setting(kept)}." if kept else "remove the column.")
        )
    single = [name for name, it in labels.items() if len(it.texts) == 1 and it.texts[0]]
    return [header.index(name) for name in kept or single[:1]]


def _remark_on_others(
    table: Table, found: dict[str, "pd.Series[Any]"], used: set[int], reading: Reading
) -> None:
    ignored = [i for i, heading in enumerate(table.header) if i not in used and heading]
    if ignored:
        names = ", ".join(shown(table.header[place]) for place in ignored)
        reading.remark(f"ignored the column(s) {names}.")
    for place in ignored:
        if headings.multiplies(heading := table.header[place]) and "series" in found:
            scales, series = labels_of(table.columns[place]), distinct(found["series"])[0]
            size = len(series)
            if series_labels.count([series, scales.codes], size) > series_labels.count(
                [series], size
            ):
                raise reading.error(
                    f"{shown(heading)} changes within a series, so its figures are in different "
                    "units. Put them in one unit, or choose one with where."
                )
            reading.remark(f"the figures are as written, not scaled by {shown(heading)}.")
