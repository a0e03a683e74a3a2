"""What may be a slip but may be right: a figure in the wrong units, or a name nearly matched.

Doubts reach the public report, so they never quote a figure.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector
from trueup.periods import parse_period, parse_span

# In powers of ten. A factor of 300 is beyond any lockdown, and is 1,000 after a threefold change.
_LEAP = np.log10(300)
# A series that often changes fivefold has no usual size.
_ERRATIC = np.log10(5)
_NEAR_POWER = np.log10(1.5)
_POWERS = {1: "a thousand", 2: "a million", 3: "a billion"}


class Doubt(NamedTuple):
    """The fields of a remark."""

    series: str | None
    period: str | None
    flag: str
    message: str
    warns: bool = True


def doubts(tables: Mapping[str, pd.DataFrame]) -> dict[str, list[Doubt]]:
    """Return the doubts about each kind of input, given tables that have passed `cross_check`."""
    estimates = tables["estimates"]
    benchmarks = tables.get("benchmarks", estimates.iloc[:0])
    leaps = wrong_units(benchmarks)
    doubted = {doubt.series for doubt in leaps}
    apart = [doubt for doubt in _other_units(estimates, benchmarks) if doubt.series not in doubted]
    aggregates = tables.get("aggregates", pd.DataFrame())
    return {
        "estimates": wrong_units(estimates),
        "benchmarks": leaps + apart,
        "aggregates": list(_near_names(estimates, aggregates)) if len(aggregates) else [],
    }


def wrong_units(table: pd.DataFrame) -> list[Doubt]:
    """Find runs of figures about a thousand times the rest of their series, or a thousandth.

    The table is sorted by series and period.
    """
    values = table["value"].to_numpy(np.float64)
    entries = np.flatnonzero(np.abs(values) > 0)
    sizes = np.log10(np.abs(values[entries]))
    leaps = np.flatnonzero(np.abs(np.diff(sizes)) >= _LEAP)
    if not len(leaps):
        return []
    codes = pd.factorize(table["series"])[0][entries]
    found = []
    for code in np.unique(codes[leaps][codes[leaps] == codes[leaps + 1]]):
        own = entries[np.searchsorted(codes, code) : np.searchsorted(codes, code, "right")]
        for start, stop, power in _odd_runs(values[own]):
            row, last = table.iloc[own[start]], table["period"].iloc[own[stop - 1]]
            span = f"from {row['period']} to {last}" if stop - start > 1 else f"in {last}"
            message = (
                f"{_place(row)}{row['series']} {span} looks {_times(power)} times too "
                f"{'large' if power > 0 else 'small'} for the rest of the series. Check its units "
                "and its decimal mark."
            )
            found.append(Doubt(row["series"], row["period"], "suspect_units", message))
    return found


def _odd_runs(values: Vector) -> Iterator[tuple[int, int, float]]:
    """Split a series where it leaps, and yield the runs that are off its commonest level."""
    sizes = np.log10(np.abs(values))
    steps = np.diff(sizes)
    leaps = np.abs(steps) >= _LEAP
    # A balance passes near zero, so only a figure far above all the others is odd.
    balance = values.min() < 0 < values.max()
    if not balance and not leaps.all() and np.quantile(np.abs(steps[~leaps]), 0.75) > _ERRATIC:
        return
    levels = np.r_[0.0, np.cumsum(np.where(leaps, steps, 0.0))]
    if balance:
        levels = np.where(sizes - np.median(sizes) >= _LEAP, sizes - np.median(sizes), 0.0)
        leaps = np.diff(levels > 0)
    thousands = np.round(levels / 3)
    usual = Counter(thousands.tolist()).most_common(1)[0][0]
    starts = np.r_[0, np.flatnonzero(leaps) + 1].tolist()
    for start, stop in zip(starts, [*starts[1:], len(values)], strict=True):
        if thousands[start] != usual:
            yield start, stop, 3 * (thousands[start] - usual)


def _other_units(estimates: pd.DataFrame, benchmarks: pd.DataFrame) -> Iterator[Doubt]:
    """Find series whose benchmarks are near a power of 1,000 times their estimates' sums.

    Estimates may be an indicator in any units, so no other ratio is odd.
    """
    if benchmarks.empty:
        return
    firsts = benchmarks.drop_duplicates("series")
    with np.errstate(divide="ignore", invalid="ignore"):
        powers = np.log10(np.abs(firsts["value"].to_numpy(np.float64) / _sums(estimates, firsts)))
        odd = (np.abs(powers) >= _LEAP) & (np.abs(powers - 3 * np.round(powers / 3)) < _NEAR_POWER)
    for entry in np.flatnonzero(odd).tolist():
        row, power = firsts.iloc[entry], powers[entry]
        yield Doubt(
            row["series"],
            None,
            "suspect_units",
            f"{_place(row)}the benchmark of {row['series']} for {row['period']} is about "
            f"{_times(power)} times {'larger' if power > 0 else 'smaller'} than the sum of its "
            "estimates, and the results will be in its units. Check the units of both.",
        )


def _sums(estimates: pd.DataFrame, spans: pd.DataFrame) -> Vector:
    """Sum the estimates over one span for each series, with their mean in any gap.

    The sum is missing unless they all have one sign.
    """
    codes, texts = pd.factorize(np.asarray(estimates["period"].array))
    periods = [parse_period(text) for text in texts.tolist()]
    ordinals = np.array([period.ordinal for period in periods])[codes]
    first, last = np.transpose([parse_span(it, periods[0].frequency) for it in spans["period"]])
    owners = pd.Index(spans["series"]).get_indexer(pd.Index(estimates["series"]))
    values = estimates["value"].to_numpy(np.float64)
    used = (owners >= 0) & (first[owners] <= ordinals) & (ordinals <= last[owners])
    used &= ~np.isnan(values)
    count, signs, total = (
        np.bincount(owners[used], weights, len(spans))
        for weights in (None, np.sign(values[used]), values[used])
    )
    return np.where(np.abs(signs) == count, total / count * (last - first + 1), np.nan)


def _near_names(estimates: pd.DataFrame, aggregates: pd.DataFrame) -> Iterator[Doubt]:
    """Find names with no estimates that are one slip from a series that has no place."""
    series = set(estimates["series"].unique().tolist())
    named = {*aggregates["total"].tolist(), *aggregates["part"].tolist()}
    unplaced = defaultdict(set)
    for name in series - named:
        for key in _slips(name):
            unplaced[key].add(name)
    for name in sorted(named - series) if unplaced else []:
        if alike := {other for key in _slips(name) for other in unplaced.get(key, ())}:
            row = aggregates[(aggregates["total"] == name) | (aggregates["part"] == name)].iloc[0]
            yield Doubt(
                name,
                None,
                "near_name",
                f"{_place(row)}{name} has no estimates, while {min(alike)} has no place in the "
                "aggregates. If they are one series, spell them alike.",
            )


def _slips(name: str) -> set[str]:
    """Return a name, and the name less any one letter of a word.

    Two names share one of these if a letter was added, dropped, changed or swapped. Digits and
    short words are left alone, since codes are alike by design.
    """
    text = name.casefold()
    places = (at for word in re.finditer(r"[^\W\d_]{5,}", text) for at in range(*word.span()))
    return {text, *(text[:at] + text[at + 1 :] for at in places)}


def _place(row: "pd.Series[str]") -> str:
    return f"{row['file']} row {row['row']}: " if "file" in row else ""


def _times(power: float) -> str:
    return _POWERS.get(round(abs(power) / 3), "many billion")
