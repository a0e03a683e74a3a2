"""Which series share movements, and through which groups of the classification."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from trueup.core.models.scales import Levels, Logs
from trueup.core.pooling.family import Family
from trueup.stages.data.remarks import Remark
from trueup.stages.data.view import ReleaseData
from trueup.stages.models import StoredModels, as_cell, cell_scale, chosen_form


class NamedFamily(NamedTuple):
    """A family, with the names of its `cells` and the totals that stand for its `groups`."""

    family: Family
    cells: list[str]
    groups: list[str]
    scales: list[Logs | Levels]


def families(data: ReleaseData, taken: Collection[str]) -> tuple[list[NamedFamily], list[Remark]]:
    """Group the series that are not `taken` by another joint model, and say which stay alone."""
    hierarchy, stored = data.hierarchy, StoredModels.of(data)
    wanted = [
        name
        for name in sorted((hierarchy.names - hierarchy.totals.keys()) & data.surveys.keys())
        if name not in taken and data.settings.model.for_series(name).pools
    ]
    lacking = {name for name in wanted if not data.surveys[name].observed.all()}
    gaining = lacking | {name for name in wanted if data.surveys[name].sampled}
    if len(wanted) < 2 or not gaining:
        return [], []
    reasons = {name: _obstacle(name, data, stored, any_blank=bool(lacking)) for name in wanted}
    able = {name for name in wanted if not reasons[name]}
    candidates = [
        _family(groups, data, stored)
        for groups in _connected(_groups(data, able))
        if not all(map(gaining.isdisjoint, groups))
    ]
    pooled = {name for family in candidates for name in family.cells}
    alone = "no total adds it to another series that can share"
    remarks = [
        Remark(
            name,
            None,
            "not_pooled",
            f"{name} is modelled alone, because {reasons[name] or alone}.",
            warns=False,
        )
        for name in wanted
        if name not in pooled and data.surveys[name].sampled
    ]
    return candidates, remarks


def _obstacle(name: str, data: ReleaseData, stored: StoredModels, *, any_blank: bool) -> str:
    survey, settings = data.surveys[name], data.settings.model.for_series(name)
    if chosen := chosen_form(settings):
        return f"model.{chosen[0]} sets the form of its model"
    if not stored.has_model(name):
        return "it has too little to model"
    if not (survey.has_standard_errors or any_blank):  # There is then nothing to estimate.
        return "it has no standard errors"
    return ""


def _groups(data: ReleaseData, able: set[str]) -> dict[frozenset[str], list[str]]:
    """Return each set of series that is added up, with its totals, lowest first."""
    groups = defaultdict(list)
    for total, weights in data.hierarchy.leaves.items():
        cells = frozenset(weights.keys() & able)
        if len(cells) > 1 and min(weights.values()) > 0:
            groups[cells].append(total)
    return groups


def _connected(
    groups: dict[frozenset[str], list[str]],
) -> Iterator[dict[frozenset[str], list[str]]]:
    if not groups:
        return
    numbers = {name: at for at, name in enumerate(sorted(set().union(*groups)))}
    pairs = np.array([(at, numbers[name]) for at, cells in enumerate(groups) for name in cells])
    members = csr_array((np.ones(len(pairs)), tuple(pairs.T)))
    count, labels = connected_components(members @ members.T, directed=False)
    for label in range(count):
        yield {
            group: groups[group]
            for group, group_label in zip(groups, labels, strict=True)
            if group_label == label
        }


def _family(
    groups: dict[frozenset[str], list[str]], data: ReleaseData, stored: StoredModels
) -> NamedFamily:
    above = defaultdict(list)
    for number, cells in enumerate(groups):
        for name in cells:
            above[name].append(number)
    # A level is the groups that lie as deep, in breakdowns of the same name.
    ways = defaultdict(set)
    for breakdown in data.hierarchy.breakdowns:
        for part in breakdown.parts:
            ways[part].add(breakdown.by)
    keys = []
    for cells, totals in groups.items():
        shared = Counter(group for name in cells for group in above[name])
        depth = sum(count == len(cells) for count in shared.values())
        keys.append((depth, *sorted(set().union(*(ways[total] for total in totals)))))
    levels = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    surveys = {name: data.surveys[name] for name in sorted(above)}
    origin = min(survey.origin for survey in surveys.values())
    stop = max(survey.origin + len(survey.values) for survey in surveys.values())
    scales = {
        name: cell_scale(survey, stored.records[name], data.settings.model.for_series(name))
        for name, survey in surveys.items()
    }
    family = Family(
        [
            as_cell(name, scale, stored, range(origin, stop), tuple(above[name]))
            for name, scale in scales.items()
        ],
        np.array([levels[key] for key in keys]),
        origin,
        data.panel.frequency,
    )
    heads = [totals[0] for totals in groups.values()]
    return NamedFamily(family, list(surveys), heads, list(scales.values()))
