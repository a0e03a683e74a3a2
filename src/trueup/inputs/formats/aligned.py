"""Text whose cells are set apart by spaces, and X-13's data files, which have no header."""

import calendar
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from trueup.inputs.cells.dates import looks_like_period, spell
from trueup.inputs.cells.numbers import is_missing, looks_like_number
from trueup.inputs.grid import Grid, Reading
from trueup.periods import MONTHLY, QUARTERLY, format_period, parse_period

Span = tuple[int, int]
RULE = re.compile(r"[\s|+]*[-=_]{3}[-=_\s|+]*")
"""A line that is only drawn."""
_WORD, _PHRASE = re.compile(r"\S+"), re.compile(r"\S+(?: \S+)*")


def split(text: str, reading: Reading) -> Grid:
    """Split lines into cells. A title or a note stays whole, in the first."""
    numbered = enumerate(text.expandtabs().splitlines(), 1)
    lines = {row: line for row, line in numbered if line.strip() and not RULE.fullmatch(line)}
    if bare := _without_header({row: line.split() for row, line in lines.items()}, reading):
        return bare
    counts = {row: _figures(line.split()) for row, line in lines.items()}
    usual = max(Counter(filter(None, counts.values())).items(), key=lambda it: it[0] * it[1])[0]
    typical = [row for row in lines if counts[row] == usual]
    columns = _columns([lines[row] for row in typical], usual)
    reading.remark("its cells were told apart by spaces.")
    if columns is None:
        return Grid([line.split() for line in lines.values()], list(lines), " ")
    cells = {row: _cells(line, columns) for row, line in lines.items() if counts[row]}
    body = {row: it for row, it in cells.items() if row in typical or _fits(it, lines[row])}
    # A heading may end in a number, such as a footnote's, but has no cell that is a figure.
    body = {row: it for row, it in body.items() if row >= typical[0] or _figures_in(it)}
    above = [row for row in lines if row < min(body)]
    records: dict[int, list[str]] = {row: [line.strip()] for row, line in lines.items()} | body
    if above and not all(map(looks_like_period, body[min(body)][1:])):
        header = [above.pop()]
        while above and above[-1] == header[0] - 1 and _is_heading(lines[above[-1]], columns):
            header.insert(0, above.pop())
        stacked = zip(*(_cells(lines[row], columns) for row in header), strict=True)
        records = {row: it for row, it in records.items() if row not in header[:-1]}
        records[header[-1]] = [" ".join(filter(None, it)) for it in stacked]
    return Grid(list(records.values()), list(records), " ")


def _figures(words: Sequence[str]) -> int:
    """Count a line's figures, or give zero if it does not end in one."""
    marked = [looks_like_number(it) or is_missing(it) for it in words]
    return sum(marked) * (len(words) > 1 and marked[-1])


def _figures_in(cells: Sequence[str]) -> bool:
    return any(looks_like_number(it) or is_missing(it) for it in cells[1:] if it)


def _columns(lines: Sequence[str], figures: int) -> list[Span] | None:
    """Return the runs of characters that any line fills; None if the figures do not line up."""
    filled = np.zeros(max(map(len, lines)) + 2, dtype=int)
    for line in lines:
        filled[1 : len(line) + 1] |= np.array(list(line)) != " "
    edges = np.flatnonzero(np.diff(filled)).tolist()
    runs = list(zip(edges[::2], edges[1::2], strict=True))
    pieces = [[line[start:stop].split() for line in lines] for start, stop in runs]
    if any(len(it) > 1 and _figures(it) == len(it) for run in pieces for it in run):
        return None
    numeric = [all(map(looks_like_number, (word for it in run for word in it))) for run in pieces]
    spaced = any(right[0] - left[1] > 1 for left, right in pairwise(runs))
    columns = runs[:1]
    for at, (start, stop) in enumerate(runs[1:], 1):
        last = at >= len(runs) - figures + 1
        if (
            spaced
            and start - columns[-1][1] == 1
            and not (numeric[at] and (last or numeric[at - 1]))
        ):
            columns[-1] = columns[-1][0], stop  # A space within a name or a period.
        else:
            columns.append((start, stop))
    return columns if len(columns) > 1 else None


def _cells(line: str, columns: Sequence[Span]) -> list[str]:
    """Give each word to the column that it overlaps most, or else lies nearest."""

    def overlaps(found: re.Match[str]) -> list[int]:
        return [min(stop, found.end()) - max(start, found.start()) for start, stop in columns]

    cells: list[list[str]] = [[] for _ in columns]
    for phrase in _PHRASE.finditer(line):
        whole = sum(it > 0 for it in overlaps(phrase)) < 2
        for word in [phrase] if whole else _WORD.finditer(line, *phrase.span()):
            cells[int(np.argmax(overlaps(word)))].append(word[0])
    return [" ".join(it) for it in cells]


def _fits(cells: Sequence[str], line: str) -> bool:
    """Say whether a line with more or fewer figures than usual is still a row of the table."""
    labelled = bool(cells[0]) and len(_PHRASE.findall(line)) > 1
    return labelled or all(looks_like_number(it) or looks_like_period(it) for it in cells if it)


def _is_heading(line: str, columns: Sequence[Span]) -> bool:
    phrases = list(_PHRASE.finditer(line))
    return len(phrases) > 1 or phrases[0].start() >= columns[-1][0] - 2


def _without_header(lines: dict[int, list[str]], reading: Reading) -> Grid | None:
    """Read X-13's `datevalue`, `tramo` and `free` formats, and rows of a year and its months."""
    records, start = list(lines.values()), reading.settings.start
    if len(records) > 2 and len(records[1]) == 4 and all(map(str.isdigit, records[1])):
        count, year, season, frequency = map(int, records[1])
        if frequency in (MONTHLY, QUARTERLY) and count == sum(map(len, records[2:])):
            start = format_period(year * frequency + season - 1, frequency)
            lines, records = dict(list(lines.items())[2:]), records[2:]
    if not all(looks_like_number(it) or is_missing(it) for own in records for it in own[1:]):
        return None
    name, rows, width = PurePath(reading.name).stem, [0, *lines], max(map(len, records))
    if start is None and all(looks_like_period(own[0]) for own in records):
        if width == 3 and all(
            len(own) == 3 and re.fullmatch(r"0?[1-9]|1[0-2]", own[1]) for own in records
        ):
            figures = [[name, *own[:2], _x13(own[2], reading)] for own in records]
            return Grid([["series", "year", "period", "value"], *figures], rows, ",")
        if width == 2:
            return Grid([["period", name], *records], rows, ",")
        seasons = {13: calendar.month_abbr[1:], 5: ["Q1", "Q2", "Q3", "Q4"]}.get(width)
        if (
            seasons
            and len(records[0]) == width
            and len({own[0] for own in records}) == len(records)
        ):
            return Grid([["year", *seasons], *records], rows, " ")
        return None
    if not all(looks_like_number(own[0]) for own in records):
        return None
    if start is None or not (first := spell(start)) or first.frequency == 1:
        raise reading.error(
            "there are figures, but no periods. If they are one series in order, set start = "
            '"2019-01" or whichever month or quarter is its first.'
        )
    origin = parse_period(first.text).ordinal
    cells = [(row, it) for row, own in lines.items() for it in own]
    figures = [
        [name, format_period(origin + at, first.frequency), _x13(it, reading)]
        for at, (_, it) in enumerate(cells)
    ]
    return Grid([["series", "period", "value"], *figures], [0, *(row for row, _ in cells)], ",")


def _x13(cell: str, reading: Reading) -> str:
    if not re.fullmatch(r"-99999(\.0*)?", cell):
        return cell
    if not any("-99999" in it for it in reading.remarks):
        reading.remark("read -99999 as missing, as X-13 does.")
    return ""
