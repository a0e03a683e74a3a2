"""The periods of estimates and the spans of benchmarks."""

import calendar
import re
from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arrays import Indices
from trueup.inputs import limits
from trueup.inputs.cells.calendar_words import month_named, quarter_named
from trueup.inputs.cells.period_forms import Day, Financial, Range, Written, form_of, without_marks
from trueup.inputs.cells.period_settling import PeriodColumn
from trueup.inputs.problems import Problems, gathering
from trueup.inputs.source import Labels, Source, first
from trueup.periods import MONTHLY, QUARTERLY, format_span, parse_period, parse_span

_NOUNS = {MONTHLY: "month", QUARTERLY: "quarter"}
_LIKELY_YEARS = range(1800, 2200)
_DOUBTFUL_GAP_YEARS = 20


@dataclass(frozen=True)
class Spelling:
    """A cell in the standard spelling, and its first and last months.

    `frequency` is 12 or 4 for a single month or quarter, and 1 for anything longer.
    """

    text: str
    frequency: int
    first: int
    last: int


def looks_like_period(cell: object) -> bool:
    """Say whether a cell is a period, a span or a date. Excel's serial numbers do not count."""
    form = form_of(cell)
    if isinstance(form, Day):
        return not form.serial
    if form is None:
        return False
    return (form.opening if isinstance(form, Range) else form).year in _LIKELY_YEARS


def season_of(cell: object) -> str | None:
    """Return `03` for a word for March and `Q1` for words for the first quarter."""
    if not isinstance(cell, str) or not any(map(str.isalpha, cell)):
        return None
    words, glosses = without_marks(cell)
    if glosses:
        return None
    if month := month_named(words):
        return f"{month:02d}"
    return f"Q{quarter}" if (quarter := quarter_named(words)) else None


def periods(source: Source, problems: Problems | None = None) -> Labels:
    """Read periods that are all months or all quarters. One that has a problem is blank."""
    with gathering(source, problems) as found:
        column = PeriodColumn(source, found, spans=False)
        spellings = [_spelling(text) if text else None for text in column.texts]
        frequencies = np.array([it.frequency if it else 0 for it in spellings], dtype=np.int64)
        labels = Labels.of(column.codes, [text or "" for text in column.texts])
        if not _begin_in_other_months(column.codes, spellings, found):
            _check_one_frequency(source, labels, frequencies[column.codes], found)
        _check_length(source, column.codes, spellings, found)
    return labels


def spans(source: Source, problems: Problems | None = None) -> Labels:
    """Read spans, each in its shortest form: in quarters, unless the table names a month."""
    with gathering(source, problems) as found:
        column = PeriodColumn(source, found, spans=True)
    in_months = any(re.search(r"-[0-9]", text) for text in column.texts if text)
    frequency = MONTHLY if in_months else QUARTERLY
    texts = [
        format_span(*parse_span(it, frequency), frequency) if it else "" for it in column.texts
    ]
    return Labels.of(column.codes, texts)


def mostly_spans(source: Source) -> bool:
    """Say whether most rows cover more than one month or quarter."""
    column = PeriodColumn(replace(source, remarks=[]), Problems(source), spans=False)
    cells = source.distinct("period")[1]
    longer = [
        _spelling(text).frequency == 1 if text else isinstance(form_of(cell), Financial)
        for text, cell in zip(column.texts, cells, strict=True)
    ]
    return bool(2 * np.array(longer, dtype=bool)[column.codes].sum() > len(column.codes))


def spell(text: str) -> Spelling | None:
    """Read a period or a span that needs no other cell to settle it; otherwise None."""
    form = form_of(text)
    if isinstance(form, Financial) and form.month:
        return _spelling(f"{form.year:04d}-{form.month:02d}")
    if isinstance(form, Written) and not form.short:
        return _spelling(str(form))
    try:
        return _spelling(f"{form.opening}/{form.closing}") if isinstance(form, Range) else None
    except ValueError:
        return None


def _spelling(text: str) -> Spelling:
    frequency = 1 if "/" in text else parse_period(text).frequency
    return Spelling(text, frequency, *parse_span(text, MONTHLY))


def _begin_in_other_months(
    codes: Indices, spellings: list[Spelling | None], found: Problems
) -> bool:
    """Refuse periods of three months that are not the calendar's quarters."""
    known = [it for it in spellings if it]
    shifted = [it for it in known if it.last - it.first == 2 and it.first % 3]
    if 2 * len(shifted) <= len(known):
        return False
    month = calendar.month_name[shifted[0].first % MONTHLY + 1]
    found.add(
        first(codes == spellings.index(shifted[0])),
        f"{shifted[0].text} is a quarter that begins in {month}, "
        "but the quarters of estimates begin in January, April, July and October. Label each with "
        "the calendar quarter that it mostly covers or, if they overlap, with its middle month.",
    )
    return True


def _check_one_frequency(source: Source, labels: Labels, each: Indices, found: Problems) -> None:
    counts = np.bincount(each, minlength=2)
    counts[0] = 0
    usual = int(counts.argmax())
    shortest = "monthly" if len(counts) > MONTHLY else "quarterly"
    keep = f' To leave the others out, set frequency = "{shortest}".' * (len(counts) > QUARTERLY)
    if usual == 1:
        entry = first(each == 1)
        found.add(
            entry,
            f"{labels[entry]} is not a month or a quarter, so these look like benchmarks. Check "
            f"that the estimates and benchmarks are not the wrong way round.{keep}",
        )
    elif usual:
        example = first(each == usual)
        found.add_each(
            (each != usual) & (each > 0),
            lambda odd: (
                f"{labels[odd]} is not a {_NOUNS[usual]}, as {labels[example]} in row "
                f"{source.rows[example]} is. Estimates must be all monthly or all quarterly; "
                f"figures for longer spans belong with the benchmarks.{keep}"
            ),
        )


def _check_length(
    source: Source, codes: Indices, spellings: list[Spelling | None], found: Problems
) -> None:
    """Find a mistyped year by the gap that it leaves, and point at the side with fewer periods."""
    known = sorted((it.first, code, it.text) for code, it in enumerate(spellings) if it)
    if len(known) < 2:
        return
    gaps = np.diff([month for month, _, _ in known])
    widest = int(gaps.argmax())
    _, code, text = known[widest + (2 * (widest + 1) >= len(known))]
    if known[-1][0] - known[0][0] >= limits.SERIES_YEARS * MONTHLY:
        found.add(
            first(codes == code),
            f"with {text} the periods run from {known[0][2]} to {known[-1][2]}, and the limit is "
            f"{limits.SERIES_YEARS} years. Correct the year, or leave out the earliest periods.",
        )
    elif gaps[widest] > _DOUBTFUL_GAP_YEARS * MONTHLY:
        source.remarks.append(
            f"{source.name} row {source.rows[first(codes == code)]}: there are no periods between "
            f"{known[widest][2]} and {known[widest + 1][2]}. Check the year."
        )
