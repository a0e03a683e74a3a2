"""Problems that show only when the estimates, benchmarks and aggregates are put side by side."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, islice

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs.cells.names import skeleton
from trueup.inputs.limits import PROBLEMS_SHOWN
from trueup.inputs.source import located
from trueup.periods import MONTHLY, format_period, parse_period, parse_span

_NEAR = 0.8

Measured = Callable[[str, int, int], tuple[int, int]]
"""Narrows a span to the periods that a series' benchmark measures, as a stock's does."""


def cross_check(tables: Mapping[str, pd.DataFrame], measured: Measured | None = None) -> None:
    """Raise an `InputError` if clean tables contradict one another. Only `estimates` is needed."""
    estimates = tables["estimates"]
    benchmarks = tables.get("benchmarks", pd.DataFrame())
    aggregates = tables.get("aggregates", pd.DataFrame())
    if "available" in benchmarks:
        raise InputError(
            "benchmarks: no release was named to choose among the vintages. Keep the rows to use, "
            "and remove the column available."
        )
    if benchmarks.empty and aggregates.empty:
        return
    frequency, extents = _extents(estimates)
    classified = set()
    searches = []
    if len(aggregates):
        classified = {*aggregates["total"].tolist(), *aggregates["part"].tolist()}
        benchmarked = set(benchmarks["series"].tolist()) if len(benchmarks) else set()
        searches.append(_check_spellings(aggregates, set(extents)))
        searches.append(_check_parts(aggregates, set(extents), benchmarked))
    if "covariates" in tables:
        classified |= set(tables["covariates"]["series"].unique())
    if len(benchmarks):
        searches.append(_check_benchmarks(benchmarks, frequency, extents, classified, measured))
    found = list(islice(chain(*searches), PROBLEMS_SHOWN + 1))
    if lines := list(dict.fromkeys(map(str, found[:PROBLEMS_SHOWN]))):
        more = ["There are more problems after these."] if found[PROBLEMS_SHOWN:] else []
        raise InputError("\n".join(lines + more))


def _extents(estimates: pd.DataFrame) -> tuple[int, dict[str, tuple[int, int]]]:
    """Return the frequency, and each series' first and last ordinals. The table is sorted."""
    series, periods = (np.asarray(estimates[column].array) for column in ("series", "period"))
    starts = np.flatnonzero(np.r_[True, series[1:] != series[:-1]])
    ends = np.r_[starts[1:], len(series)] - 1
    return parse_period(periods[0]).frequency, {
        series[start]: (parse_period(periods[start]).ordinal, parse_period(periods[end]).ordinal)
        for start, end in zip(starts, ends, strict=True)
    }


def _error(table: pd.DataFrame, entry: int, message: str) -> InputError:
    return located(table["file"].iloc[entry], table["row"].iloc[entry], message)


def _check_benchmarks(
    benchmarks: pd.DataFrame,
    frequency: int,
    extents: dict[str, tuple[int, int]],
    classified: set[str],
    measured: Measured | None,
) -> Iterator[InputError]:
    # A total or part with no estimates of its own can cover any period that some series does.
    widest = min(it[0] for it in extents.values()), max(it[1] for it in extents.values())
    rows = zip(benchmarks["series"].tolist(), benchmarks["period"].tolist(), strict=True)
    unknown = set()
    for entry, (series, span) in enumerate(rows):
        if series in unknown:
            continue
        if series not in extents and series not in classified:
            unknown.add(series)
            alike = [name for name in extents if skeleton(name) == skeleton(series)]
            nearest = alike or difflib.get_close_matches(series, [*extents, *classified], n=1)
            hint = f"Did you mean {nearest[0]}? If not, remove" if nearest else "Remove"
            yield _error(
                benchmarks,
                entry,
                f"{series} has a benchmark, but no estimates and no place in the aggregates. "
                f"{hint} the row or add the series.",
            )
            continue
        try:
            first, last = parse_span(span, frequency)
        except ValueError:
            yield _error(
                benchmarks,
                entry,
                f"the estimates are quarterly, but {span} does not cover whole quarters. Correct "
                "it, or check that the estimates and benchmarks are not the wrong way round.",
            )
            continue
        start, end = extents.get(series, widest)
        if measured and (first < start or last > end):
            first, last = measured(series, first, last)
        if first < start or last > end:
            verb, limit = ("end", end) if last > end else ("start", start)
            yield _error(
                benchmarks,
                entry,
                f"{series} has a benchmark for {span}, but {'its' if series in extents else 'the'} "
                f"estimates {verb} in {format_period(limit, frequency)}. Remove the row or add the "
                f"{'months' if frequency == MONTHLY else 'quarters'}.",
            )


def _check_spellings(aggregates: pd.DataFrame, series: set[str]) -> Iterator[InputError]:
    """Refuse a name with no estimates that is another name in all but its spelling."""
    spellings = {skeleton(name): name for name in sorted(series)}
    for column in ("total", "part"):
        firsts = aggregates[column].reset_index(drop=True).drop_duplicates()
        for entry, name in zip(firsts.index.tolist(), firsts.tolist(), strict=True):
            if name not in series and (known := spellings.setdefault(skeleton(name), name)) != name:
                yield _misspelt(aggregates, entry, name, known)


def _check_parts(
    aggregates: pd.DataFrame, series: set[str], benchmarked: set[str]
) -> Iterator[InputError]:
    """Refuse a part with no figures that looks like a slip for a series missing from its place.

    Such a part is usually just unpublished, and codes are alike by design. So the other series must
    also be short of a place: absent from this breakdown, and in fewer breakdowns than its members.
    """
    totals, parts, breakdowns = (aggregates[name].tolist() for name in ("total", "part", "by"))
    known = series | set(totals)
    uses = Counter(parts)
    members = defaultdict(set)
    for total, part, breakdown in zip(totals, parts, breakdowns, strict=True):
        members[total, breakdown].add(part)
    for entry, (total, part, breakdown) in enumerate(zip(totals, parts, breakdowns, strict=True)):
        if part in known or part in benchmarked:
            continue
        siblings = members[total, breakdown]
        room = max(uses[sibling] for sibling in siblings) - uses[part]
        unplaced = [
            name
            for name in known - siblings - {total}
            if uses[name] <= room and not _is_subcode(part, name)
        ]
        if nearest := difflib.get_close_matches(part, unplaced, n=1, cutoff=_NEAR):
            yield _misspelt(aggregates, entry, part, nearest[0])


def _is_subcode(code: str, of: str) -> bool:
    return code.startswith(of) and code[len(of) :].lstrip(".").isdigit()


def _misspelt(aggregates: pd.DataFrame, entry: int, name: str, known: str) -> InputError:
    return _error(
        aggregates,
        entry,
        f"{name} has no estimates. Did you mean {known}? If it is another series, give it a row "
        "with a blank value among the estimates.",
    )
