"""What the main European languages call months and quarters."""

import re
import unicodedata

# Without accents. A slash separates a month's forms.
_MONTHS = {
    "English": "january february march april may june july august september october november "
    "december",
    "German": "januar/janner februar/feber marz/maerz/mrz april mai juni juli august september "
    "oktober november dezember",
    "French": "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre "
    "decembre",
    "Spanish": "enero febrero marzo abril mayo junio julio agosto septiembre/setiembre octubre "
    "noviembre diciembre",
    "Portuguese": "janeiro fevereiro marco abril maio junho julho agosto setembro outubro "
    "novembro dezembro",
    "Italian": "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre "
    "novembre dicembre",
    "Dutch": "januari februari maart/mrt april mei juni juli augustus september oktober november "
    "december",
    "Scandinavian": "januar februar marts april maj juni juli augusti september oktober november "
    "desember",
    "Finnish": "tammikuu helmikuu maaliskuu huhtikuu toukokuu kesakuu heinakuu elokuu syyskuu "
    "lokakuu marraskuu joulukuu",
    "Polish": "styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik "
    "listopad grudzien",
    "Romanian": "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie "
    "noiembrie decembrie",
    "Hungarian": "januar februar marcius aprilis majus junius julius augusztus szeptember oktober "
    "november december",
}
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


def _month_words() -> dict[str, int]:
    """Take every name, and every short form that can mean only one month."""
    meanings: dict[str, set[int]] = {}
    for names in _MONTHS.values():
        for month, forms in enumerate(names.split(), 1):
            for form in forms.split("/"):
                for word in (form, form[:3], form[:4], form[:5]):
                    meanings.setdefault(word, set()).add(month)
    words = {word: min(months) for word, months in meanings.items() if len(months) == 1}
    return words | {"mar": 3}  # Finnish does not shorten marraskuu so.


_MONTH_WORDS = _month_words()


def folded(text: str) -> str:
    """Drop case, accents and padding, and make every dash a hyphen."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.sub("[\u2010-\u2015\u2212]", "-", plain).split())


def month_named(word: str) -> int | None:
    """Return the month, from 1, that a folded word such as `marz` or `m03` names."""
    match = _NUMBERED_MONTH.fullmatch(word)
    return int(match[1]) if match else _MONTH_WORDS.get(word.rstrip("."))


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
    return last // 3 if last % 3 == 0 and last - first == 2 else None
