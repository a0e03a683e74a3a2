"""Read each series' labels from the file that has the classification's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs import tables
from trueup.inputs.classification.placement import Member
from trueup.inputs.grid import Reading, labels_of
from trueup.inputs.layouts.columns import FIGURES, FileLayout
from trueup.inputs.layouts.headings import key
from trueup.inputs.layouts.series_labels import JOINER
from trueup.inputs.problems import gathering
from trueup.inputs.snapshots import Snapshot
from trueup.inputs.source import Source
from trueup.settings.inputs import FileSettings

_APART = "\ue000"  # A private character, which no label holds.
_MOST_TO_ORDER = 6


@dataclass(frozen=True)
class Members:
    """Classified series, whose names are their labels under `named_by` joined by `joiner`."""

    members: list[Member]
    named_by: Sequence[str]
    joiner: str


def by_name(*figures: pd.DataFrame) -> Members:
    """Take the names in clean tables as their only labels."""
    rows = pd.concat([table[["series", "file", "row"]] for table in figures])
    firsts = rows.drop_duplicates("series").to_numpy().tolist()
    members = [Member(name, {"series": name}, file, row) for name, file, row in firsts]
    return Members(members, ["series"], JOINER)


def of_estimates(file: Snapshot, settings: FileSettings, headings: Sequence[str]) -> Members:
    """Read the labels beside the estimates, in any layout, by reading them as series' names."""
    spelt = {key(heading): heading for heading in headings}
    mapped = [spelt.get(key(it), it) for it in Reading("", settings).mapped("series") or ()]
    others = [heading for heading in mapped if heading not in headings] if mapped[1:] else []
    if others and not set(headings) <= set(mapped):
        raise InputError(
            f"{file.name}: {others[0]} tells series apart, but is not among "
            "inputs.classification.columns. Add it there, or add those to columns.series."
        )
    base = tables.source(file.content, file.name, FIGURES, settings)
    labels = _labels(file, base, [*headings, *others])
    members = _distinct(base, _texts(base, "series"), labels)
    joiners = [JOINER, "."] if settings.joiner is None else [settings.joiner]
    orders = permutations(headings) if len(headings) <= _MOST_TO_ORDER else ()
    for order in [mapped] if mapped[1:] else orders:
        for joiner in joiners:
            if all(it.series == _joined(it.labels, order, joiner) for it in members):
                return Members(members, order, joiner)
    if not mapped and all(JOINER in it.series or it.series.count(".") > 1 for it in members):
        raise InputError(
            f"{file.name}: the series are named by other columns than those of "
            "inputs.classification, and adding over those could be wrong. List the columns that "
            "name a series in inputs.estimates.columns.series."
        )
    return Members(members, [], joiners[0])


def of_levels(
    file: Snapshot, settings: FileSettings, dimensions: Sequence[Sequence[str]]
) -> tuple[Members, list[str]]:
    """Read a table with a row for each series and a column for each level, and give remarks."""
    headings = [heading for levels in dimensions for heading in levels]
    columns = {it: "series" if key(it) == "series" else f"level{key(it)}" for it in headings}
    required = tuple(columns.values())
    layout = FileLayout(required, tuple(it for it in ("series", "weight") if it not in required))
    mapping = {column: heading for heading, column in columns.items()} | settings.columns
    source = tables.source(
        file.content, file.name, layout, settings.model_copy(update={"columns": mapping})
    )
    if "weight" in source.columns:
        raise InputError(
            f"{file.name}: a table of levels cannot have weights. Remove the column, or give the "
            "columns total, part and weight instead."
        )
    if not len(source.rows):
        raise InputError(f"{file.name} has no rows. Add one for each series.")
    labels = {heading: _texts(source, column) for heading, column in columns.items()}
    joiner = JOINER if settings.joiner is None else settings.joiner
    rows = [dict(zip(labels, row, strict=True)) for row in zip(*labels.values(), strict=True)]
    named_by: Sequence[str] = []
    if "series" in source.columns:
        names = _texts(source, "series")
    elif len(dimensions) == 1:
        names = [next(filter(None, reversed(row.values())), "") for row in rows]
    else:
        names, named_by = [_joined(row, headings, joiner) for row in rows], headings
    return Members(_distinct(source, names, labels), named_by, joiner), source.remarks


def _joined(labels: Mapping[str, str], order: Sequence[str], joiner: str) -> str:
    return joiner.join(filter(None, (labels[heading] for heading in order)))


def _texts(source: Source, column: str) -> list[str]:
    return list(labels_of(source.columns[column]).each())


def _labels(file: Snapshot, base: Source, headings: Sequence[str]) -> dict[str, list[str]]:
    def read(wanted: Sequence[str]) -> list[str]:
        columns = base.settings.columns | {"series": tuple(wanted)}
        settings = base.settings.model_copy(update={"columns": columns, "joiner": _APART})
        try:
            source = tables.source(file.content, file.name, FIGURES, settings)
        except InputError as error:
            raise InputError(
                str(error).replace("columns.series", "inputs.classification.columns")
            ) from None
        if not np.array_equal(source.rows, base.rows):
            raise InputError(
                f"{file.name}: {', '.join(wanted)} cannot be matched to the series in this layout. "
                "Save the table long, or give the columns in an aggregates file and set "
                'inputs.classification.file = "aggregates".'
            )
        return _texts(source, "series")

    together = read(headings)
    pieces = {text: text.split(_APART) for text in set(together)}
    if all(len(labels) == len(headings) for labels in pieces.values()):
        return {it: [pieces[text][at] for text in together] for at, it in enumerate(headings)}
    # A blank label leaves no trace in a name, so each column must be read alone.
    return {heading: read([heading]) for heading in headings}


def _distinct(source: Source, names: list[str], labels: dict[str, list[str]]) -> list[Member]:
    members: dict[str, Member] = {}
    seen = set()
    with gathering(source) as problems:
        for entry, row in enumerate(zip(names, *labels.values(), strict=True)):
            if row in seen:
                continue
            seen.add(row)
            own = dict(zip(labels, row[1:], strict=True))
            member = Member(row[0], own, source.name, int(source.rows[entry]))
            if not member.series:
                problems.add(entry, "series is blank. Give a name in every row.")
            elif (first := members.setdefault(member.series, member)) is not member:
                column = next(it for it in own if own[it] != first.labels[it])
                problems.add(
                    entry,
                    f"{column} is {own[column] or 'blank'} for {member.series}, but "
                    f"{first.labels[column] or 'blank'} in row {first.row}. Give a series the same "
                    "labels in every row.",
                )
    return list(members.values())
