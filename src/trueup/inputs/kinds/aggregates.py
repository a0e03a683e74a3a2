"""The table that says which series add up to which."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Vector
from trueup.inputs.cells.names import names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.kinds.availability import months_of
from trueup.inputs.kinds.spec import InputSpec
from trueup.inputs.layouts import columns
from trueup.inputs.limits import PROBLEMS_SHOWN
from trueup.inputs.problems import Problems, gathering
from trueup.inputs.source import Labels, Source, provenance

MOST_LEVELS = 50

# By entry: the total, the part and the breakdown.
_Links = dict[int, tuple[str, str, str]]


@dataclass(frozen=True)
class Aggregates:
    """Checked aggregates. `order` lists the entries by total, breakdown and part.

    `dates` has the months `from` and `to`, if any row has one.
    """

    source: Source
    totals: Labels
    parts: Labels
    breakdowns: Labels
    weights: Vector
    order: Indices
    dates: dict[str, list[str]]

    def as_given(self) -> pd.DataFrame:
        """Return the table with the columns that the user gave."""
        table = self.complete()
        return table[[column for column in table if column in self.source.columns]]

    def complete(self) -> pd.DataFrame:
        """Return the table with every column, and each row's origin."""
        labels = {"total": self.totals, "part": self.parts, "by": self.breakdowns}
        texts = {name: column.take(self.order) for name, column in labels.items()}
        dates = {name: pd.array(it, "str").take(self.order) for name, it in self.dates.items()}
        weights = self.weights[self.order]
        return pd.DataFrame(
            {**texts, "weight": weights, **provenance(self.source, self.order), **dates}
        )


def aggregates(source: Source) -> Aggregates:
    """Check a table of aggregates. A blank weight is 1."""
    size = len(source.rows)
    with gathering(source) as problems:
        totals, parts = names(source, "total", problems), names(source, "part", problems)
        breakdowns = Labels(np.zeros(size, dtype=np.int64), [""])
        if "by" in source.columns:
            breakdowns = names(source, "by", problems, required=False)
        given = numbers(source, ["weight"], problems).get("weight", np.ones(size))
        weights = np.nan_to_num(given, nan=1.0)
        problems.add_each(
            weights == 0, lambda _: "weight is 0. Remove the row, or leave the weight blank for 1."
        )
        links = {
            entry: link
            for entry in range(size)
            if all((link := (totals[entry], parts[entry], breakdowns[entry]))[:2])
        }
        first, last = (
            months_of(source, it, problems, first=it == "from")
            if it in source.columns
            else [""] * size
            for it in ("from", "to")
        )
        _check_repeats(source, links, first, [it or "~" for it in last], problems)
        _check_spelling(links, problems)
        _check_breakdowns(source, links, problems)
        _check_descent(source, links, problems)
    order = np.lexsort((np.array(first, "U7"), parts.codes, breakdowns.codes, totals.codes))
    dates = {"from": first, "to": last} if any(first + last) else {}
    return Aggregates(source, totals, parts, breakdowns, weights, order, dates)


def _check_repeats(
    source: Source, links: _Links, first: list[str], last: list[str], problems: Problems
) -> None:
    seen: dict[tuple[str, str, str], list[int]] = {}
    for entry, link in links.items():
        earlier = seen.setdefault(link, [])
        shared = [it for it in earlier if first[it] <= last[entry] and first[entry] <= last[it]]
        if first[entry] > last[entry]:
            problems.add(entry, f"from is {first[entry]}, after to, {last[entry]}. Swap them.")
        elif shared and any(first[it] or last[it] != "~" for it in (entry, shared[0])):
            problems.add(
                entry,
                f"the dates for which {link[1]} is a part of {link[0]} overlap those of row "
                f"{source.rows[shared[0]]}. End one row in the period before the other begins.",
            )
        elif shared:
            problems.add(
                entry,
                f"{link[1]} is named twice as a part of {link[0]}: this is a duplicate of row "
                f"{source.rows[shared[0]]}. Remove one, or name separate breakdowns in a "
                "by column.",
            )
        earlier.append(entry)


def _check_spelling(links: _Links, problems: Problems) -> None:
    """Refuse a slip of the shift key, which would take a part out of its total."""
    seen: dict[str, str] = {}
    for entry, (total, _, _) in links.items():
        if (other := seen.setdefault(total.casefold(), total)) != total:
            problems.add(
                entry, f"the totals {total} and {other} differ only in case. Spell them alike."
            )


def _check_breakdowns(source: Source, links: _Links, problems: Problems) -> None:
    """Refuse what would split one breakdown in two, and make each half equal the total."""
    seen: dict[str, dict[str, int]] = {}
    for entry, (total, _, name) in links.items():
        known = seen.setdefault(total, {})
        if name in known:
            continue
        for other, earlier in known.items():
            if not name or not other or name.casefold() == other.casefold():
                problems.add(
                    entry,
                    f"by is {name or 'blank'} for {total}, but {other or 'blank'} in row "
                    f"{source.rows[earlier]}. Name each of a total's breakdowns, in the same way "
                    "in every row.",
                )
                break
        known[name] = entry


def _check_descent(source: Source, links: _Links, problems: Problems) -> None:
    """Refuse cycles, breaking each to find the next, and totals nested too deeply."""
    totals_of: dict[str, dict[str, int]] = {}
    for entry, (total, part, _) in links.items():
        totals_of.setdefault(part, {})[total] = entry
    for _attempt in range(PROBLEMS_SHOWN):
        try:
            downwards = list(TopologicalSorter(totals_of).static_order())
            break
        except CycleError as error:
            cycle: list[str] = error.args[1]
            entries = [totals_of[part][total] for total, part in pairwise(cycle)]
            rows = _abridged([str(source.rows[entry]) for entry in entries], ", ")
            problems.add(
                max(entries),
                f"{cycle[0]} is a part of itself, through the cycle {_abridged(cycle, ' -> ')} "
                f"({'rows' if len(entries) > 1 else 'row'} {rows}). Remove a row, or swap its "
                "total and part.",
            )
            total, part, _ = links[max(entries)]
            del totals_of[part][total]
    else:
        return
    depths: dict[str, int] = {}
    for part in downwards:
        totals = totals_of.get(part, {})
        depths[part] = max((depths[total] + 1 for total in totals), default=0)
        if depths[part] > MOST_LEVELS:
            problems.add(
                totals[max(totals, key=depths.__getitem__)],
                f"{part} lies {depths[part]} levels below the highest total, and the limit on "
                f"depth is {MOST_LEVELS}. Check that each row names a part's own total, and not "
                "the series before it.",
            )
            return


def _abridged(items: list[str], joiner: str) -> str:
    return joiner.join(items if len(items) <= 12 else [*items[:8], "...", *items[-2:]])


AGGREGATES = InputSpec(
    columns.AGGREGATES,
    lambda source: aggregates(source).complete(),
    description="The classification: each part of each breakdown of each total.",
    columns="total:str part:str by:str weight file:str row:int",
    keys="total by part",
    as_given=lambda source: aggregates(source).as_given(),
)
