"""The words that head a table's columns, whoever published it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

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
_MULTIPLIER = re.compile(r"unitmult(iplier)?|scalarfactor|magnitude|multiplier|powercode")


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """Drop case, accents, spaces and punctuation. A per cent sign stays: it changes the meaning."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKD", heading).casefold())


def annotates(heading: str) -> bool:
    """Say whether a column comments on figures, as a flag does, and so never classifies them."""
    return bool(_ANNOTATION.fullmatch(key(heading)))


def multiplies(heading: str) -> bool:
    """Say whether a column gives the power of ten in which the figures are written."""
    return bool(_MULTIPLIER.fullmatch(key(heading)))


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
