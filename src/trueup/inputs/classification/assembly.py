"""A project's aggregates: those that its file lists, and those derived from labels or codes."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs import tables
from trueup.inputs.classification import members
from trueup.inputs.classification.additivity import AdditivityEvidence
from trueup.inputs.classification.derivation import Breakdown, borne_out, breakdowns
from trueup.inputs.classification.placement import Placement
from trueup.inputs.doubts import Doubt
from trueup.inputs.grid import listed
from trueup.inputs.kinds.aggregates import aggregates
from trueup.inputs.layouts.columns import AGGREGATES
from trueup.inputs.snapshots import Snapshot
from trueup.inputs.source import Source
from trueup.settings.inputs import InputSettings


def load_aggregates(
    files: Mapping[str, Snapshot], figures: Mapping[str, pd.DataFrame], settings: InputSettings
) -> tuple[pd.DataFrame, list[Doubt]]:
    """Return the clean aggregates and remarks, given the clean estimates and benchmarks."""
    wanted = settings.classification
    stated, said = tables.empty("aggregates"), list[str]()
    if (file := files.get("aggregates")) and wanted.file != "aggregates":
        stated, said = tables.load_with_remarks(
            "aggregates", file.content, file.name, settings.aggregates
        )
    if not wanted.dimensions:
        return stated, _plain(said)
    classified = _members(files, figures, settings, said)
    found, doubts, outside = _derive(classified, figures["benchmarks"], settings)
    totals = {breakdown.total for breakdown in found}
    if not totals:
        raise InputError(
            "inputs.classification gives no totals: no series lies within another. Check its "
            "columns, or for codes give the lengths of the prefixes to add up to."
        )
    if overridden := totals & set(stated["total"].tolist()):
        said.append(f"The aggregates file alone gives the parts of {listed(sorted(overridden))}.")
        found = [breakdown for breakdown in found if breakdown.total not in overridden]
    sums = AdditivityEvidence(figures["estimates"], {it.total: it.parts for it in found})
    doubts += borne_out(found, sums, wanted)
    said.append(
        f"Derived {len(totals - overridden):,} total(s) from inputs.classification. Each is taken "
        "to be the sum of its parts."
    )
    if unplaced := sorted(set(outside) - {*stated["total"].tolist(), *stated["part"].tolist()}):
        message = (
            f"These series are in no total of inputs.classification: {listed(unplaced)}. If they "
            "belong to one, give them labels or list its parts in an aggregates file."
        )
        doubts.append(Doubt(None, None, "reading", message, warns=False))
        doubts += [
            Doubt(name, None, "classification", f"{name} is not a plain code, so is in no total.")
            for name in unplaced
            if wanted.prefixes and name[0].isdigit()
        ]
    return _tabulate(found, stated), _plain(said) + doubts


def _plain(texts: list[str]) -> list[Doubt]:
    return [Doubt(None, None, "reading", text, warns=False) for text in texts]


def _members(
    files: Mapping[str, Snapshot],
    figures: Mapping[str, pd.DataFrame],
    settings: InputSettings,
    said: list[str],
) -> members.Members:
    wanted = settings.classification
    if wanted.dimensions == (("series",),) and wanted.file == "estimates":
        return members.by_name(figures["estimates"], figures["benchmarks"])
    if (file := files.get(wanted.file)) is None:
        raise InputError(
            f"inputs.classification takes its columns from {settings.path(wanted.file)}, which "
            "does not exist. Add it, or set inputs.classification.file."
        )
    if wanted.file == "estimates":
        headings = [heading for levels in wanted.dimensions for heading in levels]
        return members.of_estimates(file, settings.estimates, headings)
    classified, remarks = members.of_levels(file, settings.aggregates, wanted.dimensions)
    said += remarks
    return classified


def _derive(
    classified: members.Members, benchmarks: pd.DataFrame, settings: InputSettings
) -> tuple[list[Breakdown], list[Doubt], list[str]]:
    """Classify apart the series that differ in another column, such as sales and stocks."""
    wanted = settings.classification
    others = [it for it in classified.named_by if not any(it in own for own in wanted.dimensions)]
    groups = defaultdict(list)
    for member in classified.members:
        groups[tuple(member.labels[column] for column in others)].append(member)
    benchmarked = set(benchmarks["series"].tolist())
    found, doubts, outside = [], [], []
    for _, group in sorted(groups.items()):
        placement = Placement(group, wanted, classified.named_by, classified.joiner)
        made, doubted = breakdowns(placement, wanted, benchmarked)
        found += made
        doubts += doubted
        outside += placement.outside
    return found, doubts, outside


def _tabulate(found: list[Breakdown], stated: pd.DataFrame) -> pd.DataFrame:
    """Join the derived rows to the stated ones, and check the whole for cycles."""
    rows = [
        (it.total, part, it.by, 1.0, it.origin.file, it.origin.row, "", "")[: stated.shape[1]]
        for it in found
        for part in it.parts
    ]
    table = pd.DataFrame([*stated.to_numpy().tolist(), *rows], columns=stated.columns)
    table = table.astype(stated.dtypes.to_dict())
    columns = {column: table[column] for column in AGGREGATES.names if column in table}
    name = " and ".join(table["file"].unique().tolist())
    checked = aggregates(Source(name, columns, table["row"].to_numpy(np.int64)))
    return table.iloc[checked.order].reset_index(drop=True)
