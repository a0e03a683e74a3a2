"""A wide table's figures as a long table."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Mask
from trueup.errors import InputError
from trueup.inputs.cells.marks import Mark
from trueup.inputs.cells.numbers import looks_like_number
from trueup.inputs.grid import (
    Cells,
    Found,
    Reading,
    column_of,
    distinct,
    is_blank,
    labels_of,
    listed,
)
from trueup.inputs.layouts import columns, frequencies, headings, mark_columns, series_labels
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.layouts.headings import key
from trueup.inputs.layouts.season_labels import with_seasons
from trueup.inputs.layouts.wide_block import PARENTS, SECTION, WideBlock
from trueup.inputs.source import Labels, first, shown


def lengthen(block: WideBlock, layout: FileLayout, reading: Reading) -> Found:
    """Name the series and drop the empty cells that only pad the table."""
    block = with_seasons(_filtered(_without_weights(block, reading), reading), layout, reading)
    block, beside = _by_measure(block, layout, reading)
    block = _with_measured_marks(block, beside, reading)
    for column in layout.optional:
        if reading.mapped(column) and column not in (*beside, *columns.MARKS):
            raise reading.error(
                f"columns.{column} is set, but no row or column of labels holds just that and the "
                "value. Set columns.value too, and leave out other labels with where."
            )
    naming = _naming(block, layout, reading)
    series = series_labels.named(naming, reading)
    found = {"series": series, "period": column_of(block.periods), "value": column_of(block.values)}
    found |= {name: column_of(cells) for name, cells in beside.items()}
    if block.marks.any():
        found |= columns.honoured(block.marks, block.rows, layout, reading)
    names = labels_of(series)
    keep = _within_series(block, names, reading)
    wanted = reading.settings.where.get("series")
    if wanted is not None and "series" not in block.labels:
        keep &= series_labels.chosen(names, wanted, "series", reading)
    return Found({name: cells[keep] for name, cells in found.items()}, block.rows[keep])


def _without_weights(block: WideBlock, reading: Reading) -> WideBlock:
    weights = [
        name
        for name, label in block.labels.items()
        if headings.weighs(name)
        and not headings.in_settings([name], reading)
        and 2 * sum(map(looks_like_number, label.texts)) > len(label.texts)
    ]
    if not weights or len(weights) == len(block.labels):
        return block
    reading.remark(f"took the numbers headed {listed(map(shown, weights))} for weights.")
    return replace(block, labels={k: it for k, it in block.labels.items() if k not in weights})


def _filtered(block: WideBlock, reading: Reading) -> WideBlock:
    for heading, wanted in reading.settings.where.items():
        if heading != "series" or heading in block.labels:
            name = _label_called(block, heading, "where", reading)
            keep = series_labels.chosen(block.labels[name], wanted, heading, reading)
            reading.remark(f"left out {(~keep).sum()} cell(s) that where does not ask for.")
            block = block.keep(keep)
    return block


def _label_called(block: WideBlock, heading: str, setting: str, reading: Reading) -> str:
    names = list(block.labels)
    return names[headings.place_of(names, heading, setting, reading)]


def _meanings(layout: FileLayout, reading: Reading) -> dict[str, str]:
    meanings = {} if reading.mapped("value") else {"estimate": "value"}
    for column in ("value", *layout.optional):
        given = reading.mapped(column)
        words = headings.SYNONYMS.get(column, (column,)) if given is None else given
        meanings |= dict.fromkeys(map(key, words), column)
    return meanings


def _by_measure(
    block: WideBlock, layout: FileLayout, reading: Reading
) -> tuple[WideBlock, dict[str, Cells]]:
    """Where a label says `value` or `se`, put each standard error beside its figure."""
    meanings = _meanings(layout, reading)
    for name in block.labels:
        meant = [meanings.get(key(text), "") for text in block.labels[name].texts]
        if "value" in meant and len(set(meant) - {""}) == len(meant) > 1:
            break
    else:
        return block, {}
    label = block.labels[name]
    reading.remark(f"read {listed(map(shown, label.texts))} as {listed(meant)}.")
    rest = replace(block, labels={other: it for other, it in block.labels.items() if other != name})
    parts = [distinct(block.periods)[0], *(it.codes for it in rest.labels.values())]
    figure = series_labels.groups(parts, len(block.rows))
    is_value = label.codes == meant.index("value")
    stray = ~np.isin(figure, figure[is_value])
    if stray.any() or series_labels.count([figure, label.codes], len(figure)) < len(figure):
        raise reading.error(
            f"{listed(map(shown, label.texts))} do not pair off. Give each the same labels as its "
            "figure, once.",
            block.rows[first(stray)],
        )
    beside = {}
    for code, column in enumerate(meant):
        if column != "value":
            cells = np.full(len(figure), None, dtype=object)
            cells[figure[label.codes == code]] = block.values[label.codes == code]
            beside[column] = cells[figure[is_value]]
    marks = np.zeros(len(figure), dtype=np.int64)
    np.maximum.at(marks, figure, block.marks)
    return replace(rest, marks=marks[figure]).keep(is_value), beside


def _with_measured_marks(block: WideBlock, beside: dict[str, Cells], reading: Reading) -> WideBlock:
    """Take in the marks that stood beside the figures. Any others would be read as a series."""
    for column in (it for it in columns.MARKS if it in beside):
        heading = next(iter(reading.mapped(column) or ()), column)
        marks = mark_columns.marks_under(heading, beside[column], block.rows, reading)
        block = block if marks is None else replace(block, marks=np.maximum(block.marks, marks))
    for name, label in block.labels.items():
        for text in (it for it in (name, *label.texts) if mark_columns.is_secrecy(it, reading)):
            raise reading.error(
                f"{shown(text)} looks like the heading of marks of confidentiality, but it is "
                "not clear which figures they are for. Save the table long, with a column "
                'called confidential. If it is no such heading, set columns.confidential = "".'
            )
    return block


def _naming(block: WideBlock, layout: FileLayout, reading: Reading) -> dict[str, Labels]:
    """Choose the labels that name the series: an identifier, or else as few as will do."""
    labels, size = block.labels, len(block.rows)
    if given := reading.mapped("series"):
        names = [_label_called(block, heading, "columns.series", reading) for heading in given]
        return {name: labels[name] for name in names}
    labels = {name: it for name, it in labels.items() if name != PARENTS}
    if not labels:
        return {"default": Labels(np.zeros(size, dtype=np.int64), ["value"])}
    periods = distinct(block.periods)[0]
    place = headings.find(list(labels), headings.SERIES)
    if place is not None:
        name, label = list(labels.items())[place]
        if all(label.texts) and series_labels.count([label.codes, periods], size) == size:
            return {name: label}
    preferred = sorted(labels, key=lambda name: _may_be_weights(name, labels[name]))
    kept, splitting = series_labels.identifying({it: labels[it] for it in preferred}, periods)
    names = [name for name in labels if name in kept + splitting]
    for label in labels.values():
        _refuse_errors_as_series(label.texts, layout, reading)
    names = names or [next((name for name in labels if name != SECTION), SECTION)]
    labels = block.labels
    for tried in [names, [*names[:-1], PARENTS, names[-1]]][: 1 + (PARENTS in labels)]:
        if series_labels.count([*(labels[name].codes for name in tried), periods], size) == size:
            return {name: labels[name] for name in tried}
    raise _repetition(block, names, periods, reading)


def _may_be_weights(heading: str, label: Labels) -> bool:
    """Numbers that are in no order, under a heading that does not call them codes, name last."""
    if headings.gives_codes(heading) or not all(map(looks_like_number, label.texts)):
        return False
    in_turn = [label.texts[code] for code in pd.unique(label.codes)]
    return in_turn not in (sorted(in_turn), sorted(in_turn, key=lambda text: (len(text), text)))


def _refuse_errors_as_series(texts: list[str], layout: FileLayout, reading: Reading) -> None:
    """Capitals alone are spared, as SE is also Sweden and CV Cabo Verde."""
    if reading.settings.layout is not None:
        return
    known = set(texts)
    for text in texts:
        suffixed = re.fullmatch(r"(.+?)[\W_]+(?:se|cv|alter)", text)
        alone = (
            not text.isupper()
            and len(text.split()) <= 3
            and (
                key(text) in ("se", "cv", "alter", "alterability")
                or (len(key(text)) > 5 and any(columns.resembles(text, it) for it in ("se", "cv")))
            )
        )
        if alone or (suffixed and suffixed[1] in known):
            raise reading.error(
                f"{shown(text)} would be read as a series, but looks like one of "
                f"{listed(layout.optional[:3])}. If it is, name it and its figures in columns, as "
                'in columns = { value = "...", se = "..." }, or save the table long. If it is a '
                'series, set layout = "periods-down" or "periods-across".'
            )


def _repetition(
    block: WideBlock, names: list[str], periods: Indices, reading: Reading
) -> InputError:
    keys = series_labels.groups([*(block.labels[it].codes for it in names), periods], len(periods))
    entry = first(np.diff(np.maximum.accumulate(keys), prepend=-1) == 0)
    earlier = block.rows[first(keys == keys[entry])]
    label = shown(series_labels.JOINER.join(block.labels[name][entry] for name in names))
    if earlier == block.rows[entry]:
        return reading.error(
            f"{label} has two columns for {block.periods[entry]}. Give each its own heading.",
            earlier,
        )
    return reading.error(
        f"{label} {block.periods[entry]} is a duplicate of row {earlier}. Keep one of them, or "
        "name the columns that tell them apart in columns.series or columns.period.",
        block.rows[entry],
    )


def _within_series(block: WideBlock, names: Labels, reading: Reading) -> Mask:
    """Mark each series from its first cell that is not empty to its last. An empty one stays."""
    codes, cells = distinct(block.values)
    given = np.array([not is_blank(cell) for cell in cells], dtype=bool)[codes]
    given |= block.marks >= Mark.SECONDARY
    if given.all() or not given.any():
        return np.ones(len(given), dtype=bool)
    periods, written = distinct(block.periods)
    periods = frequencies.ranks(written)[periods]
    low, high = np.full(len(names.texts), len(periods)), np.full(len(names.texts), -1)
    np.minimum.at(low, names.codes[given], periods[given])
    np.maximum.at(high, names.codes[given], periods[given])
    if empty := [names.texts[code] for code in np.flatnonzero(high < 0).tolist()]:
        reading.remark(
            f"{listed(map(shown, empty))}: there is no figure, so every period is blank, as if "
            "suppressed. Remove the column to have it estimated from the other series."
        )
        low[high < 0], high[high < 0] = periods[given].min(), periods[given].max()
    keep: Mask = (periods >= low[names.codes]) & (periods <= high[names.codes])
    if padding := int((~keep).sum()):
        reading.remark(
            f"left out {padding} empty cell(s) before a series' first figure or after its last. "
            "Write NA where such a period belongs to the series."
        )
    return keep
