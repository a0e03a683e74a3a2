"""The words that head a table's columns, whoever published it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from trueup.inputs.cells.calendar_words import folded
from trueup.inputs.grid import Reading, listed
from trueup.inputs.source import shown


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Each list is in order of preference, and spelt as `key` leaves it.
SERIES = _words(
    "series seriesid seriescode serieskey seriesreference vector cdid idbank timeseriesid "
    "seriesname serie"
)
PERIOD = _words(
    "period timeperiod refdate referenceperiod refperiod yearmonth yearquarter periode perioden "
    "periodo date observationdate referencedate datum fecha time zeit tid"
)
YEAR = _words("year yr calendaryear jahr annee ano anno jaar ar rok vuosi")
MONTH = _words("month mon mth monat mois mes mese maand manad maned")
QUARTER = _words("quarter qtr quartal trimestre kwartaal kvartal")
VALUE = _words("value obsvalue datavalue observationvalue valeur wert valor valore waarde")
TIME = frozenset(PERIOD + YEAR + MONTH + QUARTER)
NAME = _words("name title label description libelle")
SYNONYMS = {
    "series": SERIES,
    "value": VALUE,
    "se": ("se", "standarderror"),
    "alterability": ("alterability", "alter"),
    "from": ("validfrom",),
    "to": ("validto", "validuntil"),
}
_ANNOTATION = re.compile(
    r".*((flag|footnote)s?(codes?)?|status|comments?)|(obs|comment|conf).*|"
    r"notes?|remarks?|symbol|quality|decimals|terminated|lastupdated?|valueq|unnamed\d+"
)
_WEIGHT = r"weights?|wts?|gewichte?|wagung\w*|pondera\w+|poids|peso|vikt\w*|vekt\w*|paino\w*"
_CODE = r"codes?|id|naics|nace|sic|isic|coicop|sitc|anzsic|cpa|hs"
_ABOUT = (
    r"base|position|table|tabelle|tableau|page|line|notes?|sources?|decimals"
    r"|n(?:o|umber)\W+(?:of )?obs\w*"
)
_SUMMARY = (
    r"totals?|sum|annual|avg|average|mean|half\d?|cum\w*|ytd|changes?|growth|percent\w*|pct|yoy"
    r"|shares?|rank|(?:ins)?gesamt|summ[ae]|total[et]|totaal|durchschnitt|moyenne|promedio"
)
_NUMBERING = re.compile(
    r"position|(table|page|line|row)(no|number)?|n(o|umber)(of)?obs\w*|(time|period|date)code"
    r"|collectionmonth|時間軸.*"
)
_OTHER_DATE = re.compile(r"releas|publi|updat|revis|embargo|vintage|extract|creat|availab|stand")
_MULTIPLIER = re.compile(r"unitmult(iplier)?|scalarfactor|magnitude|multiplier|powercode")


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """Drop case, accents, spaces and punctuation. A per cent sign stays: it changes the meaning."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKD", heading).casefold())


def annotates(heading: str) -> bool:
    """Say whether a column comments on figures, as a flag does, and so never classifies them."""
    return bool(_ANNOTATION.fullmatch(key(heading)))


def _has_word(words: str, heading: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{words})(?![a-z])", folded(heading)))


def weighs(heading: str) -> bool:
    """Say whether a line gives the series' weights."""
    return _has_word(_WEIGHT, heading)


def gives_codes(heading: str) -> bool:
    """Say whether a line gives the series' codes."""
    return _has_word(_CODE, heading)


def describes(heading: str) -> bool:
    """Say whether a line's numbers only describe series, as weights, codes and counts do."""
    return _has_word(f"{_WEIGHT}|{_CODE}|{_ABOUT}", heading)


def is_beside_figures(heading: str) -> bool:
    """Say whether a line's numbers describe the figures or sum them up, going by its heading."""
    outside_brackets = re.split(r"[(\[]", heading)[0]
    if describes(outside_brackets) or _has_word(_SUMMARY, outside_brackets):
        return True
    return annotates(outside_brackets) or bool(re.search(r"%|= ?100", outside_brackets))


def only_numbers_rows(heading: str) -> bool:
    """Say whether a column's whole numbers are places, counts or codes of periods."""
    return bool(_NUMBERING.fullmatch(key(heading)))


def says_financial_year(heading: str) -> bool:
    """Say whether a heading calls its years financial, or has them end before December."""
    words = folded(heading)
    return bool(re.search(r"\b(fiscal|financial) year|^fy$|\byear end(ed|ing)\b(?!.*dec)", words))


def speaks_of_time(heading: str) -> bool:
    """Say whether a heading has a word such as `date` or `year` in it."""
    return key(heading) in TIME or bool(
        re.search("year|month|quarter|date|time|freq", key(heading))
    )


def dates_something_else(heading: str) -> bool:
    """Say whether a line's dates are those of publication or the like, and not of the figures."""
    return bool(_OTHER_DATE.search(key(heading)))


def multiplies(heading: str) -> bool:
    """Say whether a column gives the power of ten in which the figures are written."""
    return bool(_MULTIPLIER.fullmatch(key(heading)))


def in_settings(names: Sequence[str], reading: Reading) -> bool:
    """Say whether the settings give a row or a column a use, by one of its headings."""
    mapped = [name for column in reading.settings.columns for name in reading.mapped(column) or ()]
    return not {*map(key, names)}.isdisjoint(map(key, [*mapped, *reading.settings.where]))


def called(header: Sequence[str], place: int) -> str:
    """Return a column's heading, or its number if it has none."""
    return header[place] or f"column {place + 1}"


def find(header: Sequence[str], words: Sequence[str]) -> int | None:
    """Return the place of the first of `words` that heads a column."""
    keys = [key(heading) for heading in header]
    return next((keys.index(word) for word in words if word in keys), None)


def place_of(header: Sequence[str], heading: str, setting: str, reading: Reading) -> int:
    """Return the place of a heading that a setting names."""
    names = [called(header, place) for place in range(len(header))]
    places = [i for i, name in enumerate(names) if name == heading] or [
        i for i, name in enumerate(names) if key(name) == key(heading)
    ]
    if len(places) == 1:
        return places[0]
    if places:
        raise reading.error(
            f"{setting} names {shown(heading)}, which heads {len(places)} columns. Rename one."
        )
    raise reading.error(
        f"{setting} names {shown(heading)}, but there is no such heading. Choose from "
        f"{listed(map(shown, names), 20)}."
    )
