"""X-13's data files, which are numbers with little or no header."""

import calendar
import re
from itertools import pairwise
from pathlib import PurePath

from trueup.inputs.cells.dates import looks_like_period, spell
from trueup.inputs.cells.numbers import is_missing, looks_like_number
from trueup.inputs.grid import Grid, Reading
from trueup.periods import MONTHLY, QUARTERLY, format_period, parse_period

Lines = dict[int, list[str]]
"""Each line's words, by its row."""

_MISSING = re.compile(r"-99999(\.0*)?|-0?\.999990*[eE]\+?0*5")
_SEASONS = {13: calendar.month_abbr[1:], 5: ["Q1", "Q2", "Q3", "Q4"]}
_LONG = ["series", "period", "value"]


def grid_of(lines: Lines, reading: Reading) -> Grid | None:
    """Read the formats `tramo`, `x13save`, `datevalue` and `free`, and rows of years; else None."""
    records, name = list(lines.values()), PurePath(reading.name).stem
    grid = _tramo(lines, name)
    saved = records[0][0] == "date" and len(records) > 1 and records[1][0].isdigit()
    if grid is None:
        if not all(_are_figures(record[1:]) for record in records[saved:]):
            return None
        if saved:
            grid = Grid(records, list(lines), " ")
        elif reading.settings.start and _are_figures([record[0] for record in records]):
            grid = _from_start(lines, name, reading)
        elif (grid := _dated(lines, name)) is None:
            return None
    if any(_MISSING.fullmatch(str(cell)) for record in grid.records for cell in record):
        reading.remark("read -99999 as missing, as X-13 does.")
    blanked = [["NA" if _MISSING.fullmatch(str(it)) else it for it in own] for own in grid.records]
    return Grid(blanked, grid.rows, "," if not saved and "value" in grid.records[0] else " ")


def _are_figures(words: list[str]) -> bool:
    return all(looks_like_number(word) or is_missing(word) for word in words)


def _tramo(lines: Lines, name: str) -> Grid | None:
    """Each series has a title, a line with its length, year, period and frequency, and figures."""
    waiting = list(reversed(lines.items()))
    entries: list[tuple[int, str, str, str]] = []
    while waiting:
        title, about = " ".join(waiting.pop()[1]), waiting.pop()[1] if waiting else []
        if len(about) != 4 or not all(map(str.isdecimal, about)):
            return None
        count, year, season, frequency = map(int, about)
        cells: list[tuple[int, str]] = []
        while waiting and len(cells) < count:
            row, words = waiting.pop()
            cells += [(row, word) for word in words]
        if frequency not in (MONTHLY, QUARTERLY) or not 0 < season <= frequency:
            return None
        if len(cells) != count or not _are_figures([cell for _, cell in cells]):
            return None
        series = title if entries or waiting else name
        entries += _in_order(series, cells, year * frequency + season - 1, frequency)
    return _long(entries)


def _from_start(lines: Lines, name: str, reading: Reading) -> Grid:
    openings = [words[0] for words in lines.values()]
    if (
        max(map(len, lines.values())) > 1
        and all(map(looks_like_period, openings))
        and all(earlier <= later for earlier, later in pairwise(openings))
    ):
        raise reading.error(
            f"start is set, but the lines begin with dates such as {openings[0]}, which would be "
            "read as figures. Remove start. If they are figures, put one on each line."
        )
    if not (first := spell(reading.settings.start or "")) or first.frequency == 1:
        raise reading.error('start is no month or quarter. Set start = "2019-01" or the like.')
    cells = [(row, word) for row, words in lines.items() for word in words]
    return _long(_in_order(name, cells, parse_period(first.text).ordinal, first.frequency))


def _in_order(
    series: str, cells: list[tuple[int, str]], origin: int, frequency: int
) -> list[tuple[int, str, str, str]]:
    return [
        (row, series, format_period(origin + step, frequency), cell)
        for step, (row, cell) in enumerate(cells)
    ]


def _long(entries: list[tuple[int, str, str, str]]) -> Grid:
    return Grid([_LONG, *(entry[1:] for entry in entries)], [0, *(entry[0] for entry in entries)])


def _dated(lines: Lines, name: str) -> Grid | None:
    """Read lines that begin with a year and its period, with a whole period, or with a year."""
    records = list(lines.values())
    if not all(looks_like_period(record[0]) for record in records):
        return None
    width, openings = max(map(len, records)), [record[0] for record in records]
    if width < 2 or any(len(record) != width for record in records[:-1]):
        return None
    years, repeats = all(len(it) == 4 for it in openings), len(set(openings)) < len(openings)
    numbered = all(re.fullmatch(r"0?[1-9]|1[0-2]", "".join(record[1:2])) for record in records)
    if years and numbered and width > 2 and (repeats or width == 3):
        names = _names(name, width - 2)
        entries = [
            (row, [series, *words[:2], cell])
            for row, words in lines.items()
            for series, cell in zip(names, words[2:] or [""], strict=False)
        ]
        header = ["series", "year", "period", "value"]
        return Grid([header, *(it for _, it in entries)], [0, *(row for row, _ in entries)])
    if years and width in _SEASONS and not repeats and len(records[0]) == width:
        return Grid([["year", *_SEASONS[width]], *records], [0, *lines])
    if width == 2 or not years:
        return Grid([["period", *_names(name, width - 1)], *records], [0, *lines])
    return None


def _names(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name} {number}" for number in range(1, count + 1)]
