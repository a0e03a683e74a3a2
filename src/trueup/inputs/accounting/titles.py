"""What a title says of the figures beneath it."""

import re
from collections.abc import Iterable, Iterator

from trueup.inputs.cells.calendar_words import folded
from trueup.inputs.cells.dates import looks_like_period, season_of
from trueup.inputs.cells.marks import flagged
from trueup.inputs.cells.numbers import is_missing, looks_like_number
from trueup.inputs.grid import Grid, text_of
from trueup.inputs.layouts import headings
from trueup.inputs.layouts.notes import opens_like_note

_BASE = re.compile(r"= ?100|\b(?:bas[ei]s?|prices|preisen?|prix|dollars|euros|pounds)\b")
# These place a part within its table, or say how firm its figures are, but not what they measure.
_OF_A_PART = re.compile(
    r"cont(?:inued|d)?|concluded|fortsetzung|suite|sheet|tab(?:le|elle|leau)?|feuil|hoja|blad|page"
    r"|part|data|figures|series|old(?:er)?|new(?:er)?|earl(?:y|ier)|late(?:r|st)?|recent|archive"
    r"|histor(?:y|ical)|actuals?|final|provisional|preliminary|revised|estimates?|forecasts?"
    r"|projections?|break|calendar|years|[acf]y|[a-z]|to|of|in|for|from|and|the"
)
_YEARS = re.compile(r"(?<![\d.])((?:19|20)\d\d)(?: ?(?:[-/\u2013]|to) ?(\d\d|\d{4}))?(?!\d)")
# The year of a comparison, of a limit or, after an acronym as in SIC 2007, of an edition.
_ANOTHER_YEAR = re.compile(
    r"\b(?![CF]Y|YEAR)[A-Z]{2,6} \d|(?i:%|chang|growth|compar|since|from|before|after|until|census)"
)


def above(grid: Grid, row: int) -> Iterator[object]:
    """Yield a sheet's name and its cells above a row, but no heading that follows its periods."""
    yield grid.sheet
    for record in grid.records[: grid.rows.index(row)]:
        dated = [place for place, cell in enumerate(record) if looks_like_period(cell)]
        yield from record[: dated[0]] if len(dated) > 1 else record


def meanings(cells: Iterable[object]) -> dict[str, str]:
    """Return the cells that say what figures measure, each by the words with which it does so."""
    by_words = {}
    for cell in cells:
        text = text_of(cell)
        aside = is_missing(cell) or flagged(text) is not None or opens_like_note([cell])
        if not (aside or looks_like_number(cell) or looks_like_period(cell)):
            number = r"\d+" if _BASE.search(folded(text)) else r"(?<!\d)1?0{3,}"
            words = re.findall(rf"[^\W\d_]+|[%$€£¥]\w*|{number}", folded(text))
            by_words[" ".join(word for word in words if not _only_places(word))] = text
    return {words: text for words, text in by_words.items() if words}


def years_stated(text: str) -> range:
    """Return the years that a heading such as `Sales, 2020` gives its figures; else none."""
    bare = re.sub(r"[(\[].*[a-z].*[)\]]", "", text)
    other = _BASE.search(folded(bare)) or _ANOTHER_YEAR.search(bare) or opens_like_note([text])
    stated = _YEARS.search(bare)
    if not stated or other or headings.describes(bare) or headings.dates_something_else(bare):
        return range(0)
    first, last = stated[1], stated[2] or ""
    return range(int(first), max(int(first), int(first[: 4 - len(last)] + last)) + 1)


def _only_places(word: str) -> bool:
    return bool(_OF_A_PART.fullmatch(word) or word in headings.TIME or season_of(word))
