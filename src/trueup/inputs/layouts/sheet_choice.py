"""Choose among a workbook's sheets, and join those that are parts of one table."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices
from trueup.inputs.accounting import outside, titles
from trueup.inputs.grid import Found, Grid, NoTableError, Reading, column_of, labels_of, listed
from trueup.inputs.layouts import arrangement, frequencies, series_labels
from trueup.inputs.layouts.columns import FIGURES, FileLayout
from trueup.inputs.layouts.headings import key
from trueup.inputs.source import Labels, first, shown


@dataclass(frozen=True)
class Joined:
    """The entries of the sheets that were read, and each one's place among those `sheets`."""

    found: Found
    sheets: list[str]
    origins: Indices


def read(grids: Sequence[Grid], layout: FileLayout, reading: Reading) -> Joined:
    """Read the sheets that the settings name, the one named for the table, or all that hold one."""
    chosen = reading.settings.sheet is not None
    own = [grid for grid in grids if layout.kind and key(grid.sheet or "") == key(layout.kind)]
    if own and not chosen and len(grids) > 1:
        reading.remark(f"read only the sheet {shown(own[0].sheet)}.")
        grids = own
    tables: dict[str, Found] = {}
    refusals: dict[str, NoTableError] = {}
    said: dict[str, list[str]] = {}
    for grid in grids:
        sheet = grid.sheet or ""
        part = replace(reading, name=f"{reading.name} sheet {shown(sheet)}", remarks=[])
        try:
            tables[sheet] = arrangement.read(grid, layout, part)
        except NoTableError as refusal:
            if chosen:
                raise
            refusals[sheet] = refusal
            continue
        for remark in part.remarks:
            said.setdefault(remark.removeprefix(f"{part.name}: "), []).append(sheet)
    if not tables:
        if not grids:
            raise reading.error("there is no sheet to read. Name one with the setting sheet.")
        raise refusals[max(grids, key=lambda grid: len(grid.records)).sheet or ""]
    for grid in grids:
        if (sheet := grid.sheet or "") in refusals and layout.holds_series:
            part = replace(reading, name=f"{reading.name} sheet {shown(sheet)}")
            outside.require_no_figures(grid, part, _setting(list(tables)))
    for text, sheets in said.items():
        place = "" if len(sheets) == len(tables) else f"in {listed(map(shown, sheets), 3)}, "
        reading.remark(place + text)
    if refusals:
        reading.remark(f"found no table in the sheet(s) {listed(map(shown, refusals))}.")
    joined = _joined(tables)
    if len(tables) > 1:
        if not chosen:
            _require_compatible(tables, joined, layout, reading)
            _require_one_title([it for it in grids if (it.sheet or "") in tables], joined, reading)
        elif layout.holds_series and _are_parallel(joined):
            joined = _named_by_sheet(joined, reading)
        reading.remark(f"joined the sheets {listed(map(shown, tables))}.")
    return joined


def _joined(tables: dict[str, Found]) -> Joined:
    parts = list(tables.values())
    origins = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
    names = dict.fromkeys(name for part in parts for name in part.columns)
    columns = {
        name: pd.concat(
            [part.columns.get(name, column_of([None] * len(part.rows))) for part in parts],
            ignore_index=True,
        )
        for name in names
    }
    rows = np.concatenate([part.rows for part in parts])
    return Joined(Found(columns, rows), list(tables), origins)


def _owners(joined: Joined, keys: Sequence[str] = ("series", "period")) -> Indices:
    """Return the first sheet that has each entry's `keys`."""
    codes = [labels_of(joined.found.columns[column]).codes for column in keys]
    figure = series_labels.groups(codes, len(joined.origins))
    return np.asarray(joined.origins[np.unique(figure, return_index=True)[1]][figure])


def _are_parallel(joined: Joined) -> bool:
    """Say whether some sheet mostly repeats the series and periods of another, as regions do."""
    repeats = np.bincount(joined.origins, _owners(joined) != joined.origins)
    return bool((2 * repeats > np.bincount(joined.origins)).any())


def _named_by_sheet(joined: Joined, reading: Reading) -> Joined:
    found = joined.found
    labels = {
        "the sheet": Labels.of(joined.origins, [it.strip() for it in joined.sheets]),
        "the series": labels_of(found.columns["series"]),
    }
    columns = found.columns | {"series": series_labels.named(labels, reading)}
    return replace(joined, found=Found(columns, found.rows))


def _require_one_title(grids: Sequence[Grid], joined: Joined, reading: Reading) -> None:
    """A series runs on from one sheet to another only if their names and titles mean the same."""
    series = labels_of(joined.found.columns["series"])
    names = {part for name in series.texts for part in name.split(series_labels.JOINER)}
    known, meanings = titles.meanings([*names, *FIGURES.names]).keys(), []
    for origin, grid in enumerate(grids):
        top = joined.found.rows[joined.origins == origin].min(initial=grid.rows[-1])
        meanings.append(titles.meanings(titles.above(grid, top)))
    pairs = np.unique([_owners(joined, ["series"]), joined.origins], axis=1)
    for one, other in pairs.T.tolist():
        differing = (meanings[one].keys() ^ meanings[other].keys()) - known
        both = meanings[one] | meanings[other]
        if texts := [shown(text) for words, text in both.items() if words in differing]:
            raise reading.error(
                f"the sheets {shown(joined.sheets[one])} and {shown(joined.sheets[other])} share "
                f"series, but differ in their names or titles: {listed(texts, 4)}. If one "
                f"continues the other, set {_setting(joined.sheets)}. If not, rename the series "
                f"of one, or set {_setting(joined.sheets[one])}."
            )


def _setting(sheets: str | list[str]) -> str:
    return f"sheet = {json.dumps(sheets, ensure_ascii=False)}"


def _require_compatible(
    tables: dict[str, Found], joined: Joined, layout: FileLayout, reading: Reading
) -> None:
    """Sheets are parts of one table if they have one frequency and no figure in common."""
    keep_one = _setting(joined.sheets[0])
    remedy = f"Set {keep_one}, or a list of sheets, from {listed(map(shown, tables), 20)}."
    if not layout.holds_series:
        raise reading.error(f"several sheets hold such a table. {remedy}")
    if len({frozenset(frequencies.lengths(part)) for part in tables.values()}) > 1:
        raise reading.error(f"the sheets' periods are not of one kind. {remedy}")
    series, periods = (labels_of(joined.found.columns[it]) for it in ("series", "period"))
    owner = _owners(joined)
    if (shared := owner != joined.origins).any():
        entry = first(shared)
        if _are_parallel(joined):
            remedy = (
                f"To keep all, with each sheet's name before its series', set "
                f"{_setting(joined.sheets)}. To keep one, set {keep_one}."
            )
        one, other = joined.sheets[owner[entry]], joined.sheets[joined.origins[entry]]
        raise reading.error(
            f"the sheets {shown(one)} and {shown(other)} both give {shown(series[entry])} for "
            f"{periods[entry]}. {remedy}"
        )
