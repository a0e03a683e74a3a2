"""What months and quarters are called."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from trueup.periods import MONTHLY

# Croatian is left out, because its listopad is October where Polish has November.
_LATIN = "en de de_AT fr es es_PE pt it nl da nb sv fi pl ro hu"
_OTHER_SCRIPTS = "bg el ru uk ja ko zh"
_LANGUAGE = r"[a-z]{2}(_[A-Z][a-z]{3})?"  # With any script, but no country.
# Offices use the first three, which Babel lacks. Finnish does not shorten marraskuu to mar.
_FURTHER = {"maerz": 3, "mrz": 3, "feber": 2, "mar": 3}
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
ROMAN = {numeral: number for number, numeral in enumerate(_ROMAN, 1)}
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4} | dict(list(ROMAN.items())[:4])
_QUARTER = (
    r"(?:q|t|k|qtr|quarter|quartal|vierteljahr|vj|trim|trimestre|trimestrul|kwartaal|kvartal|"
    r"kvartalet|kv|kwartał|neljannes|negyedev)"
)
_ORDINAL = rf"(0?[1-4]|{'|'.join(_ORDINALS)})"
_QUARTER_FORMS = (
    re.compile(rf"{_QUARTER}[ .-]*{_ORDINAL}"),
    re.compile(rf"{_ORDINAL}(?:st|nd|rd|th|er|eme|e|\.?o|°|:[ae])?[ .-]*{_QUARTER}"),
)
_NUMBERED_MONTH = re.compile(r"mm?(0?[1-9]|1[0-2])")


@cache
def _month_words() -> dict[str, int]:
    """Take every name, and every short form that can mean only one month."""
    from babel.dates import get_month_names

    meanings: dict[str, set[int]] = defaultdict(set)
    for language in f"{_LATIN} {_OTHER_SCRIPTS}".split():
        for names in (
            get_month_names("wide", "stand-alone", language),
            get_month_names("wide", "format", language),
            get_month_names("abbreviated", "stand-alone", language),
        ):
            for month, name in names.items():
                word = folded(name).rstrip(".")
                for length in (3, 4, 5, None) if word.isascii() else (None,):
                    meanings[word[:length]].add(month)
    return {word: min(months) for word, months in meanings.items() if len(months) == 1} | _FURTHER


@cache
def _quarter_words() -> dict[str, int]:
    from babel.dates import get_quarter_names

    return {
        folded(name).rstrip("."): quarter
        for language in f"{_LATIN} {_OTHER_SCRIPTS}".split()
        for names in (
            get_quarter_names("wide", "format", language),
            get_quarter_names("abbreviated", "format", language),
        )
        for quarter, name in names.items()
    }


def folded(text: str) -> str:
    """Drop case, accents and padding, and make every dash a hyphen."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.sub("[\u2010-\u2015\u2212]", "-", plain).split())


def month_named(word: str) -> int | None:
    """Return the month, from 1, that a folded word such as `marz` or `m03` names."""
    match = _NUMBERED_MONTH.fullmatch(word)
    return int(match[1]) if match else _month_words().get(word.rstrip("."))


def months_in_any_language(texts: Sequence[str]) -> dict[str, int]:
    """Return each text's month, if they include all twelve of some language. That settles which."""
    from babel.dates import get_month_names
    from babel.localedata import locale_identifiers

    words = {folded(text).rstrip("."): text for text in texts}
    for language in (it for it in sorted(locale_identifiers()) if re.fullmatch(_LANGUAGE, it)):
        for names in (
            get_month_names("wide", "stand-alone", language),
            get_month_names("abbreviated", "stand-alone", language),
        ):
            months = {folded(name).rstrip("."): month for month, name in names.items()}
            if len(months) == MONTHLY and months.keys() <= words.keys():
                return {words[word]: month for word, month in months.items()}
    return {}


def months_named(words: str) -> tuple[int, int] | None:
    """Return the first and last months of folded words such as `nov-jan` or `may to july`."""
    ends = [month_named(it) for it in re.split(r" ?[-/] ?| (?:to|bis|a|au|till|t/m) ", words)]
    return (ends[0], ends[1]) if len(ends) == 2 and ends[0] and ends[1] else None


def quarter_named(words: str) -> int | None:
    """Return the quarter, from 1, that folded words such as `q1` or `jan-mar` name."""
    for form in _QUARTER_FORMS:
        if match := form.fullmatch(words.rstrip(".")):
            return _ORDINALS.get(match[1]) or int(match[1])
    first, last = months_named(words) or (0, 0)
    if last % 3 == 0 and last - first == 2:
        return last // 3
    return _quarter_words().get(words.rstrip("."))
