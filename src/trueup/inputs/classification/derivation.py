"""From series' labels to the rows of an aggregates table, checked against the figures."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from trueup.errors import InputError
from trueup.inputs.classification.additivity import AdditivityEvidence
from trueup.inputs.classification.hierarchy import Cell, Hierarchy, ancestry
from trueup.inputs.classification.placement import Member, Placement
from trueup.inputs.doubts import Doubt
from trueup.inputs.limits import PROBLEMS_SHOWN
from trueup.settings.classification import ClassificationSettings

_SETTING = "inputs.classification"
# How far a part may stray from the sum of the others and be their total, surely or perhaps.
_SURELY_TOTAL, _PERHAPS_TOTAL = 0.002, 0.04


class Breakdown(NamedTuple):
    """A total and its parts. `label` is what the setting `incomplete` would call the total."""

    total: str
    by: str
    parts: list[str]
    label: str
    by_prefix: bool
    origin: Member


def breakdowns(
    placement: Placement, settings: ClassificationSettings, benchmarked: Collection[str]
) -> tuple[list[Breakdown], list[Doubt]]:
    """Return every total's breakdowns, and remarks on the series that have none."""
    origins = {**{cell: inside[0] for cell, inside in placement.within.items()}, **placement.given}
    origins |= dict(_remainders(origins, settings))
    hierarchy = Hierarchy.of(origins)
    for cell, member in list(origins.items()):
        for above in ancestry(cell):
            origins.setdefault(above, member)
    _require_apart(hierarchy, placement, origins)
    found = [
        Breakdown(placement.name(cell), "", [it.series for it in inside], "", False, inside[0])
        for cell, inside in placement.within.items()
    ]
    firsts = [levels[0] for levels in settings.dimensions]
    coded = firsts.index(settings.coded) if settings.coded else None
    # Codes need not make up a whole, so they have a grand total only if it is named somewhere.
    whole = (
        coded is None
        or settings.total
        or any(
            not cell[coded] and (cell in placement.given or placement.name(cell) in benchmarked)
            for cell in hierarchy.breakdowns
        )
    )
    for cell, splits in hierarchy.breakdowns.items():
        total = placement.name(cell)
        alias = not any(cell) and all(len(parts) == 1 for parts in splits.values())
        unasked = cell not in placement.given and total not in benchmarked
        if (alias and unasked) or not (whole or cell[coded or 0]):
            continue
        for at, parts in splits.items():
            by = "" if at is None or len(splits) == 1 else firsts[at]
            label = "" if at is None else (firsts[at], *cell[at])[-1]
            names = [placement.name(part) for part in parts]
            by_prefix = at is not None and at == coded
            found.append(Breakdown(total, by, names, label, by_prefix, origins[cell]))
    unlinked = [placement.name(cell) for cell in sorted(hierarchy.partial & placement.given.keys())]
    message = "is not tied to any parts: a series that overlaps it is not broken down as finely."
    return found, [Doubt(name, None, "classification", f"{name} {message}") for name in unlinked]


def _remainders(
    origins: dict[Cell, Member], settings: ClassificationSettings
) -> Iterator[tuple[Cell, Member]]:
    """Give each incomplete total one more part, which has no figures."""
    wanted = set(settings.incomplete) if isinstance(settings.incomplete, tuple) else set()
    for cell, member in origins.items() if wanted else ():
        for at, path in enumerate(cell):
            for depth, label in enumerate((settings.dimensions[at][0], *path)[:-1]):
                if label in wanted:
                    remainder = (*path[:depth], f"{label} other")
                    yield (*cell[:at], remainder, *cell[at + 1 :]), member


def _require_apart(hierarchy: Hierarchy, placement: Placement, origins: dict[Cell, Member]) -> None:
    """Refuse series that overlap, and two cells with one name."""
    overlapping = (hierarchy.partial & hierarchy.finest) | (
        placement.within.keys() - hierarchy.finest
    )
    if overlapping:
        cell = min(overlapping)
        raise origins[cell].error(
            f"{origins[cell].series} overlaps another series, and neither is the sum of finer "
            "ones, so they cannot be added up. Give it a label in every column, or list the "
            "totals and parts in an aggregates file."
        )
    taken = {member.series for inside in placement.within.values() for member in inside}
    taken.update(placement.outside)
    for cell in sorted(origins):
        if (name := placement.name(cell)) in taken:
            raise origins[cell].error(
                f"{name} would be the name of two different series. Rename the series or the label."
            )
        taken.add(name)


def borne_out(
    found: Sequence[Breakdown], sums: AdditivityEvidence, settings: ClassificationSettings
) -> list[Doubt]:
    """Refuse what the figures contradict, and return what they make doubtful."""
    problems, doubts = [], []
    if isinstance(settings.incomplete, tuple):
        labels = {breakdown.label for breakdown in found}
        problems += [
            f"{_SETTING}.incomplete: {label} is not the label of a total that has parts. Remove it."
            for label in settings.incomplete
            if label not in labels
        ]
    for total, _, parts, label, by_prefix, origin in found:
        hidden, distance = sums.hidden_total(parts) or ("", 1.0)
        gap = sums.systematic_gap(total, parts)
        if distance <= _PERHAPS_TOTAL and not by_prefix:
            sure = distance <= _SURELY_TOTAL
            message = (
                f"{hidden} is {'' if sure else 'nearly '}the sum of the other parts of {total}, "
                "so it would be counted twice if it is their total. If so, give its label as "
                f"{_SETTING}.total. If not, list the parts in an aggregates file."
            )
        elif gap and settings.incomplete is not False:
            sure = by_prefix
            message = (
                f"{total} is steadily {'above' if gap > 0 else 'below'} the sum of its parts "
                f"({', '.join(parts[:5])}{', ...' if parts[5:] else ''}), by {abs(gap):.1%}. "
                + (
                    f'If some are unpublished, add "{label}" to {_SETTING}.incomplete. '
                    if gap > 0
                    else ""
                )
                + f"If they should be made to add up, set {_SETTING}.incomplete = false, or list "
                "them in an aggregates file."
            )
        else:
            continue
        if sure:
            problems.append(str(origin.error(message)))
        else:
            doubts.append(Doubt(total, None, "classification", message))
    if problems:
        more = len(problems) - PROBLEMS_SHOWN
        last = [f"There are {more:,} more problem(s)."] if more > 0 else []
        raise InputError("\n".join(problems[:PROBLEMS_SHOWN] + last))
    return doubts
