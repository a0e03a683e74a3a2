"""Periods and spans, as text and as numbers.

A period's ordinal counts periods from the start of year 0, so that consecutive periods differ by 1.
"""

import re
from functools import lru_cache
from typing import NamedTuple

MONTHLY = 12
QUARTERLY = 4

_PERIOD = re.compile(r"([0-9]{4})(?:-(0[1-9]|1[0-2])|-Q([1-4]))?")


class Period(NamedTuple):
    """A month, a quarter or a year, by its number of periods a year and its ordinal."""

    frequency: int
    ordinal: int


@lru_cache(maxsize=65536)
def parse_period(text: str) -> Period:
    """Read `2019-03`, `2019-Q1` or `2019`. Anything else is a `ValueError`."""
    match = _PERIOD.fullmatch(text)
    if match is None:
        raise ValueError(f"{text!r} is not a period")
    year, month, quarter = match.groups()
    if month:
        return Period(MONTHLY, int(year) * MONTHLY + int(month) - 1)
    if quarter:
        return Period(QUARTERLY, int(year) * QUARTERLY + int(quarter) - 1)
    return Period(1, int(year))


@lru_cache(maxsize=65536)
def parse_span(text: str, frequency: int) -> tuple[int, int]:
    """Return the ordinals, at `frequency`, of the first and last periods that a span covers.

    A span is one period or two joined by `/`. One that is unreadable, runs backwards or splits a
    period is a `ValueError`.
    """
    opening, slash, closing = text.partition("/")
    start, end = parse_period(opening), parse_period(closing if slash else opening)
    first, early = divmod(start.ordinal * frequency, start.frequency)
    stop, late = divmod((end.ordinal + 1) * frequency, end.frequency)
    if early or late:
        raise ValueError(f"{text} does not cover whole quarters")
    if stop <= first:
        raise ValueError(f"{text} ends before it starts")
    return first, stop - 1


@lru_cache(maxsize=65536)
def format_period(ordinal: int, frequency: int) -> str:
    """Write a month as `2019-03` and a quarter as `2019-Q1`."""
    year, index = divmod(ordinal, frequency)
    return f"{year:04d}-{index + 1:02d}" if frequency == MONTHLY else f"{year:04d}-Q{index + 1}"


def format_span(first: int, last: int, frequency: int) -> str:
    """Write a span in its shortest form."""
    if first == last:
        return format_period(first, frequency)
    length = last - first + 1
    if length == frequency and first % frequency == 0:
        return f"{first // frequency:04d}"
    if frequency == MONTHLY and length == 3 and first % 3 == 0:
        return format_period(first // 3, QUARTERLY)
    return f"{format_period(first, frequency)}/{format_period(last, frequency)}"
