"""Text whose cells are set apart by spaces.

`pandas.read_fwf` would merge the columns that a title runs across, and split a name at any space
that all its rows have.
"""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from trueup.inputs import limits
from trueup.inputs.cells.dates import looks_like_period
from trueup.inputs.cells.numbers import is_missing, looks_like_number
from trueup.inputs.grid import Grid, Reading

Span = tuple[int, int]
RULE = re.compile(r"[\s|+]*+[-=_]{3}[-=_\s|+]*+")
"""A line that is only drawn."""
_WORD, _PHRASE = re.compile(r"\S+"), re.compile(r"\S+(?: \S+)*")


def lines_of(text: str) -> dict[int, str]:
    """Return the lines that are neither blank nor only drawn, by their rows."""
    numbered = enumerate(text.splitlines(), 1)
    return {row: line for row, line in numbered if line.strip() and not RULE.fullmatch(line)}


def split(text: str, reading: Reading) -> Grid:
    """Split lines into cells. A title or a note stays whole, in the first."""
    lines = lines_of(text.expandtabs())
    if all(looks_like_number(word) for line in lines.values() for word in line.split()):
        raise reading.error(
            "there are only numbers, and their periods are not clear. Add a header. If they are "
            'one series in order, set start = "2019-01" or whichever month or quarter is its first.'
        )
    counts = {row: _figures(line.split()) for row, line in lines.items()}
    tally = Counter(filter(None, counts.values()))
    usual = max(tally, key=lambda count: count * tally[count], default=0)
    typical = [row for row in lines if counts[row] == usual]
    columns = _columns([lines[row] for row in typical], usual)
    reading.remark("its cells were told apart by spaces.")
    if columns is None or not usual:
        return Grid([line.split() for line in lines.values()], list(lines), " ")
    limits.require_cells(reading.name, len(lines) * len(columns))
    cells = {row: _cells(line, columns) for row, line in lines.items() if counts[row]}
    body = {row: it for row, it in cells.items() if counts[row] == usual or _fits(it, lines[row])}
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

    def overlaps(found: re.Match[str]) -> dict[int, int]:
        first, last = (bisect_right(columns, (it, it)) for it in found.span())
        near = range(max(first - 1, 0), min(last + 1, len(columns)))
        return {
            at: min(columns[at][1], found.end()) - max(columns[at][0], found.start()) for at in near
        }

    cells: list[list[str]] = [[] for _ in columns]
    for phrase in _PHRASE.finditer(line):
        whole = sum(it > 0 for it in overlaps(phrase).values()) < 2
        for word in [phrase] if whole else _WORD.finditer(line, *phrase.span()):
            shared = overlaps(word)
            cells[max(shared, key=shared.__getitem__)].append(word[0])
    return [" ".join(it) for it in cells]


def _fits(cells: Sequence[str], line: str) -> bool:
    """Say whether a line with more or fewer figures than usual is still a row of the table."""
    labelled = bool(cells[0]) and len(_PHRASE.findall(line)) > 1
    return labelled or all(looks_like_number(it) or looks_like_period(it) for it in cells if it)


def _is_heading(line: str, columns: Sequence[Span]) -> bool:
    phrases = list(_PHRASE.finditer(line))
    return len(phrases) > 1 or phrases[0].start() >= columns[-1][0] - 2
