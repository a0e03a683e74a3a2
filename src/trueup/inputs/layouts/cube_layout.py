"""A cube of dimensions, as the block that a wide table gives."""

import re
from math import prod

import numpy as np

from trueup.inputs.accounting import statements
from trueup.inputs.cells.dates import looks_like_period
from trueup.inputs.cells.marks import Mark, flagged
from trueup.inputs.cells.period_format import respelt
from trueup.inputs.formats.cubes import Cube, Dimension
from trueup.inputs.grid import Cells, Reading, listed
from trueup.inputs.layouts import headings, mark_columns, period_columns
from trueup.inputs.layouts.wide_block import WideBlock, add_label, spread
from trueup.inputs.source import Labels, first, shown

_SPELLINGS = ("codes", "labels")


def block_of(cube: Cube, reading: Reading) -> WideBlock:
    """Find the dimension of time. Series are named by labels, or by codes where labels repeat."""
    sizes = [len(it.labels) for it in cube.dimensions]
    spelt = [_spelt(dimension, reading) for dimension in cube.dimensions]
    time, spelling = _time(cube, spelt, reading)
    given = np.array([it is not None for it in cube.values], dtype=bool)
    rows, marks = cube.positions + 1, np.zeros(len(given), dtype=np.int64)
    marks[given] = mark_columns.understood(
        cube.status[given], flagged, "the status", rows[given], reading
    )
    marks[~given] = mark_columns.understood(cube.status[~given], _of_a_blank, "", rows, reading)
    # Only the series that exist are laid out, each from the position of its first period.
    stride, existing = prod(sizes[time + 1 :]), cube.positions[given | (marks >= Mark.SECONDARY)]
    origins = np.unique(existing - existing // stride % sizes[time] * stride)
    if not len(origins):
        raise reading.error("there is no figure in it. Ask for a table that has some.")
    if absent := prod(sizes) // sizes[time] - len(origins):
        reading.remark(f"left out {absent} series that have no figure at all.")
    positions = np.sort((origins[:, None] + stride * np.arange(sizes[time])).ravel())
    entries = np.searchsorted(cube.positions, positions).clip(max=len(given) - 1)
    present = cube.positions[entries] == positions
    labels: dict[str, Labels] = {}
    for at, dimension in enumerate(cube.dimensions):
        if at != time:
            texts = dimension.labels if len(set(dimension.labels)) == sizes[at] else dimension.codes
            used, places = np.unique(
                positions // prod(sizes[at + 1 :]) % sizes[at], return_inverse=True
            )
            own = spread(np.array(texts, dtype=object)[used], places)
            add_label(labels, dimension.name, f"dimension {at + 1}", own)
    times = _periods(cube.dimensions[time], spelt[time], spelling, reading)
    periods = times[positions // stride % sizes[time]]
    values = cube.values[entries]
    values[~present] = None
    return WideBlock(
        values, periods, positions + 1, labels, 0 * positions, marks[entries] * present
    )


def _of_a_blank(status: str) -> Mark:
    """A blank with a status that is not understood stays blank, which is safe whatever it means."""
    found = flagged(status)
    return Mark.CONFIDENTIAL if found is None else found


def _spelt(dimension: Dimension, reading: Reading) -> Cells:
    """Return the codes above the labels, with any `period_format` applied."""
    both = np.array([dimension.codes, dimension.labels], dtype=object)[:, :, None]
    return np.array([respelt(cells, reading.settings.period_format)[:, 0] for cells in both])


def _share_of_periods(cells: Cells) -> float:
    return float(np.mean([looks_like_period(cell) for cell in cells.tolist()]))


def _periods(dimension: Dimension, spelt: Cells, spelling: str | None, reading: Reading) -> Cells:
    """Take the codes or the labels. Where both state the periods, they must state the same."""
    codes, labels = (period_columns.under(dimension.name, cells, reading) for cells in spelt)
    if spelling:
        return codes if spelling == "codes" else labels
    both = (codes, labels) if dimension.timed else (labels, codes)
    chosen, other = sorted(both, key=_share_of_periods, reverse=True)
    months = statements.extents(chosen, reading)
    # A label that cannot be read as a period may still name another year.
    years = [[int(it) for it in re.findall(r"(?<!\d)[12]\d{3}(?!\d)", text)] for text in other]
    apart = np.array(
        [
            any(not start // 12 <= year <= end // 12 for year in own)
            for own, start, end in zip(years, *months, strict=True)
        ]
    ) & (months[0] != statements.UNKNOWN)
    if _share_of_periods(other) <= 0.5:
        apart &= other is labels
    else:
        apart = statements.differing(months, other, reading)
    if apart.any():
        code, label = (getattr(dimension, it)[first(apart)] for it in _SPELLINGS)
        raise reading.error(
            f"in {shown(dimension.name)}, the code {shown(code)} and the label {shown(label)} are "
            f'not the same period. Set columns.period = "{dimension.name} labels" to go by the '
            f'labels, or "{dimension.name} codes".'
        )
    return chosen


def _time(cube: Cube, spelt: list[Cells], reading: Reading) -> tuple[int, str | None]:
    """Return the dimension of time, and whether the settings go by its codes or its labels."""
    names = [it.name for it in cube.dimensions]
    if given := reading.mapped("period"):
        name, _, spelling = given[0].rpartition(" ")
        if name in names and spelling in _SPELLINGS:
            return names.index(name), spelling
        return headings.place_of(names, given[0], "columns.period", reading), None

    def merit(own: Dimension, spellings: Cells) -> tuple[bool, bool, bool]:
        dated = max(map(_share_of_periods, spellings)) > 0.5
        named = headings.key(own.name) in headings.TIME
        return dated or own.timed, dated and own.timed, dated and named

    merits = list(map(merit, cube.dimensions, spelt))
    most = max(merits, default=(False,))
    best = [at for at, it in enumerate(merits) if it == most]
    if not most[0]:
        raise reading.error(
            f"none of its dimensions, {listed(map(shown, names))}, holds periods. Ask for a table "
            "by month or by quarter, or describe its periods with period_format."
        )
    if best[1:]:
        longest = names[max(best, key=lambda at: len(cube.dimensions[at].labels))]
        raise reading.error(
            f"{listed(shown(names[at]) for at in best)} could each hold the periods. Set "
            f'columns.period = "{longest}", or another of them.'
        )
    return best[0], None
