"""Periods that are written as the setting `period_format` describes.

`strptime` has no quarters, and knows the months only in the language of the machine.
"""

import re

import numpy as np

from trueup.inputs.cells import days
from trueup.inputs.cells.calendar_words import ROMAN, folded, month_named
from trueup.inputs.cells.numbers import looks_like_number
from trueup.inputs.grid import Cells, distinct, text_of

_FIELDS = {
    "%Y": r"(?P<year>\d{4})",
    "%y": r"(?P<year>\d{2})",
    "%q": r"(?P<quarter>0?[1-4]|iv|i{1,3})",
    "%m": r"(?P<month>1[0-2]|0?[1-9]|[ivx]{1,4})",
    "%b": r"(?P<month>[^\W\d]+\.?)",
    "%B": r"(?P<month>[^\W\d]+\.?)",
    "%d": r"(?P<day>\d{1,2})",
    "%*": r".*?",
}
_LONGEST = 60


def respelt(cells: Cells, period_format: str | None) -> Cells:
    """Give a table's periods their standard spelling.

    One like 2019.1 could be a figure, so it is a period only in the line that has most of them.
    """
    if period_format is None or not cells.size:
        return cells
    parts = re.split(r"(%.)", period_format.strip())
    pattern = re.compile(" ?".join(_FIELDS.get(it) or re.escape(folded(it)) for it in parts if it))
    codes, values = distinct(cells.ravel())
    codes = codes.reshape(cells.shape)
    # As a number, 2019.10 has lost its zero.
    padded = period_format.endswith(".%m")
    texts = [f"{it:.2f}" if padded and isinstance(it, float) else text_of(it) for it in values]
    matches = [pattern.fullmatch(folded(text[:_LONGEST])) for text in texts]
    if padded and any(it and it["month"].startswith("0") for it in matches):
        matches = [it if it and len(it["month"]) > 1 else None for it in matches]
    centuries = days.with_centuries({int(it["year"]) for it in matches if it})
    spellings = np.array([it and _spelling(it.groupdict(), centuries) for it in matches], object)
    matching = spellings.astype(bool)[codes]
    chosen = matching & ~np.array([looks_like_number(value) for value in values])[codes]
    down, across = matching.sum(axis=0), matching.sum(axis=1)
    line = np.s_[:, down.argmax()] if down.max() >= across.max() else np.s_[across.argmax(), :]
    chosen[line] = matching[line]
    return np.where(chosen, spellings[codes], cells)


def _spelling(fields: dict[str, str], centuries: dict[int, int]) -> str | None:
    year = int(fields["year"]) if len(fields["year"]) == 4 else centuries[int(fields["year"])]
    if (word := fields.get("quarter") or fields.get("month")) is None:
        return str(year)
    if not (number := int(word) if word.isdigit() else ROMAN.get(word) or month_named(word)):
        return None
    if "day" in fields:
        return f"{year}-{number:02}-{int(fields['day']):02}"
    return f"{year}-Q{number}" if "quarter" in fields else f"{year}M{number:02}"
