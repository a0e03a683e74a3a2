"""Find whether a wide table's periods run down a column or across a row."""

from dataclasses import dataclass
from itertools import pairwise

from trueup.inputs.cells.dates import looks_like_period, season_of
from trueup.inputs.cells.numbers import is_missing, looks_like_number
from trueup.inputs.cells.period_forms import Day, form_of
from trueup.inputs.grid import OPENING_ROWS, Cells, Reading, is_blank, text_of
from trueup.inputs.layouts import headings
from trueup.inputs.layouts.period_columns import are_years

_LEADING_COLUMNS = 12
_SAMPLE = 400


@dataclass(frozen=True)
class Axis:
    """The row or column, `line`, that holds the periods, and the place in it where they `start`.

    It is `sure` unless the periods, like 2019 or 201903, might as well be codes or figures.
    """

    down: bool
    line: int
    start: int
    sure: bool
    count: int


def axis_of(cells: Cells, rows: list[int], reading: Reading) -> Axis | None:
    """Return where the periods are; None if there seem to be none."""
    layout = reading.settings.layout
    down = None if layout == "periods-across" else _down(cells, reading)
    across = None if layout == "periods-down" or reading.mapped("period") else _across(cells)
    if down is None or across is None:
        return down or across
    if across.line > down.start or (across.count == 1 and down.count > 1):
        return down
    if down.count == 1 < across.count and down.start == across.line:
        return across
    if down.sure != across.sure:
        return down if down.sure else across
    if across.line == down.start and down.line == 0:
        return down
    if down.sure and across.line < down.start - 1 and down.count > across.count:
        return down  # The row is among the metadata: each series' first date, say.
    raise reading.error(
        f"both row {rows[across.line]} and column {down.line + 1} could hold the periods. Set "
        'layout = "periods-across" or "periods-down".'
    )


def is_period(cell: object) -> bool:
    """Say whether a cell is a period that cannot be taken for a number."""
    return looks_like_period(cell) and not looks_like_number(cell)


def _down(cells: Cells, reading: Reading) -> Axis | None:
    mapped = [headings.key(heading) for heading in reading.mapped("period") or ()]
    found: list[tuple[tuple[bool, bool, int, int], Axis]] = []
    for line in range(min(cells.shape[1], _LEADING_COLUMNS)):
        column = cells[:_SAMPLE, line].tolist()
        words = [headings.key(text_of(cell)) for cell in column[:OPENING_ROWS]]
        wanted = mapped[:1] or headings.TIME | {"startyear"}
        head = next((i for i, word in enumerate(words) if word in wanted), None)
        if mapped and head is None and mapped[0] != f"column{line + 1}":
            continue
        if head is None and not mapped and any(word in headings.VALUE for word in words):
            continue
        # Rows without figures are titles and notes, whatever dates they hold.
        with_figures = [
            i
            for i, cell in enumerate(column)
            if not is_blank(cell) and (head is None or i > head) and _has_figures(cells[i], line)
        ]
        dated = [i for i in with_figures if _is_dated(column[i], headed=head is not None)]
        if not dated or dated[0] > OPENING_ROWS:
            continue
        if 2 * len(dated) <= sum(i >= dated[0] for i in with_figures):
            continue
        periods = [column[i] for i in dated]
        sure = head is not None or 2 * sum(map(is_period, periods)) > len(periods)
        if sure or _in_order(periods):
            start = dated[0]
            while start and _is_dated(column[start - 1], headed=False):
                start -= 1
            axis = Axis(True, line, start, sure, len(set(periods)))
            found.append(((sure, head is not None, -start, axis.count), axis))
    if not found:
        return None
    best = max(found, key=lambda it: it[0])[1]
    # Of blocks side by side, each with its own periods, the first is the table.
    for _, axis in found:
        between = cells[best.start : best.start + _SAMPLE, axis.line + 1 : best.line]
        figures = (it for it in between.flat if looks_like_number(it) and not looks_like_period(it))
        # Beside a year, a small number may be its month.
        digits = 2 if are_years([cells[axis.start, axis.line]]) else 0
        if axis.count > 2 and not mapped and any(len(text_of(it)) > digits for it in figures):
            return axis
    return best


def _is_dated(cell: object, *, headed: bool) -> bool:
    """Take Excel's day numbers for dates only under a heading that says so."""
    return looks_like_period(cell) or (headed and isinstance(form_of(cell), Day))


def _has_figures(record: Cells, line: int) -> bool:
    others = (cell for place, cell in enumerate(record) if place != line and not is_blank(cell))
    return any(looks_like_number(cell) or is_missing(cell) for cell in others)


def _across(cells: Cells) -> Axis | None:
    found = []
    for line in range(min(len(cells) - 1, OPENING_ROWS)):
        record = cells[line, :_SAMPLE].tolist()
        dated = [place for place, cell in enumerate(record) if looks_like_period(cell)]
        if not dated:
            continue
        periods = [record[place] for place in dated]
        others = [it for it in record[dated[0] :] if not is_blank(it) and not looks_like_period(it)]
        figures = sum(looks_like_number(cell) or is_missing(cell) for cell in others)
        sure = 2 * sum(map(is_period, periods)) > len(periods)
        if figures * 4 > len(dated) or (dated == [0]) or not (sure or _in_order(periods)):
            continue
        beneath = cells[line + 1 : line + 1 + OPENING_ROWS, dated]
        if any(map(looks_like_number, beneath.flat)):
            seasons = any(season_of(cell) for cell in cells[line + 1, dated])
            found.append(Axis(False, line, dated[0], sure or seasons, len(set(periods))))
    several = [axis for axis in found if axis.sure and axis.count > 1]
    if several and not any(it.count > 1 and it.line < several[0].line - 1 for it in found):
        return several[0]
    return next((axis for axis in found if axis.count > 1), found[0] if found else None)


def _in_order(periods: list[object]) -> bool:
    texts = list(dict.fromkeys(map(text_of, periods)))
    return len({later > earlier for earlier, later in pairwise(texts)}) <= 1
