"""A cube of dimensions, as the block that a wide table gives."""

import numpy as np

from trueup.inputs.cells.dates import looks_like_period
from trueup.inputs.cells.marks import Mark, flagged
from trueup.inputs.formats.cubes import Cube, Dimension
from trueup.inputs.grid import Reading, labels_of, listed
from trueup.inputs.layouts import headings, mark_columns, period_columns, series_labels
from trueup.inputs.layouts.wide_block import WideBlock, add_label, spread
from trueup.inputs.source import Labels, shown


def block_of(cube: Cube, reading: Reading) -> WideBlock:
    """Find the dimension of time. Series are named by labels, or by codes where labels repeat."""
    sizes = [len(it.labels) for it in cube.dimensions]
    places = np.unravel_index(np.arange(len(cube.values)), sizes)
    time = _time(cube, reading)
    labels: dict[str, Labels] = {}
    for at, dimension in enumerate(cube.dimensions):
        if at != time:
            texts = dimension.labels if len(set(dimension.labels)) == sizes[at] else dimension.codes
            own = spread(np.array(texts, dtype=object), places[at].astype(np.int64))
            add_label(labels, dimension.name, f"dimension {at + 1}", own)
    dated = cube.dimensions[time]
    spellings = (dated.codes, dated.labels) if dated.timed else (dated.labels, dated.codes)
    written = labels_of(np.array(max(spellings, key=_share_of_periods), dtype=object))
    periods = period_columns.under(dated.name, np.array(written.texts, dtype=object), reading)
    rows = np.arange(1, len(cube.values) + 1)
    given, marks = np.array([it is not None for it in cube.values]), 0 * rows
    if cube.status is not None:
        marks[given] = mark_columns.understood(
            cube.status[given], flagged, "the status", rows[given], reading
        )
        marks[~given] = mark_columns.understood(cube.status[~given], _of_a_blank, "", rows, reading)
    block = WideBlock(
        cube.values, periods[written.codes[places[time]]], rows, labels, 0 * rows, marks
    )
    series = series_labels.groups([it.codes for it in labels.values()], len(rows))
    exists = np.isin(series, series[given | (marks >= Mark.SECONDARY)])
    if not exists.all():
        reading.remark(f"left out {len(set(series[~exists]))} series that have no figure at all.")
    return block.keep(exists)


def _of_a_blank(status: str) -> Mark:
    """A blank with a status that is not understood stays blank, which is safe whatever it means."""
    found = flagged(status)
    return Mark.CONFIDENTIAL if found is None else found


def _share_of_periods(texts: object) -> float:
    return float(np.mean([looks_like_period(it) for it in np.asarray(texts).tolist()]))


def _time(cube: Cube, reading: Reading) -> int:
    names = [it.name for it in cube.dimensions]
    if given := reading.mapped("period"):
        return headings.place_of(names, given[0], "columns.period", reading)

    def merit(it: Dimension) -> tuple[bool, bool, bool]:
        dated = max(map(_share_of_periods, (it.labels, it.codes))) > 0.5
        return (
            dated or it.timed,
            dated and it.timed,
            dated and headings.key(it.name) in headings.TIME,
        )

    merits = [merit(it) for it in cube.dimensions]
    best = [at for at, it in enumerate(merits) if it == max(merits)]
    if not max(merits)[0]:
        raise reading.error(
            f"none of its dimensions, {listed(map(shown, names))}, holds periods. Ask for a table "
            "by month or by quarter."
        )
    if best[1:]:
        longest = names[max(best, key=lambda at: len(cube.dimensions[at].labels))]
        raise reading.error(
            f"{listed(shown(names[at]) for at in best)} could each hold the periods. Set "
            f'columns.period = "{longest}", or another of them.'
        )
    return best[0]
