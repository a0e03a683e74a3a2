"""What one cell of text says of a number: its digits, a flag, or that there is no figure."""

import re

_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
OTHER_MARK = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}([{other}{_SPACES}])[0-9]{{3}}(?:\1[0-9]{{3}})*"
        # India groups by hundreds above the first thousand.
        + (r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else "")
        + rf")(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in OTHER_MARK.items()
}
# Most cells are like this, with decimals that cannot be a group of thousands.
_COMMONEST = re.compile(r"-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})")
_TO_PLAIN = {
    mark: str.maketrans(dict.fromkeys(other + _SPACES, "") | {mark: "."})
    for mark, other in OTHER_MARK.items()
}
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_INVISIBLE = str.maketrans(dict.fromkeys("\ufeff\u200b\u200e\u200f"))
# (Z) and [low] are left out: offices mean by them a figure that rounds to zero. [z] is "not
# applicable".
_MISSING = re.compile(
    r"\.{1,7}|\u2026|/|\*{1,3}|:(?: ?[a-z]{0,3}@[cn]| ?[a-z]{1,3})?|[xcsfd]"
    r"|[(\[](?:[xcsdu]|n/?a)[)\]]"
    r"|#?n/a|n\.? ?[ad]\.?|n\.?p\.?|<na>|nan|null|none|missing|confidential|suppressed|withheld"
    r"|\\n|\[z\]",
    re.IGNORECASE,
)
# Only letters that offices use as flags, so that 12k, 5 M and 3 bn are not taken for 12, 5 and 3.
_FLAGGED = re.compile(
    r"(.*[0-9%])(\s+(?!bn)[bcdefnprsuz]{1,3}|\s+[a-z]{0,3}@[CN]|\s*(?:[prePRE]|[*†‡]{1,3}|[ᵖʳᵉ]"
    r"|\((?:[a-fprsuA-FPRSU]|[0-9])\)|\[(?:[a-fprsuA-FPRSU]|note [0-9]+)\]))"
)
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789+-.,"}
_LONGEST = 400


def tidy(cell: str) -> str:
    """Drop padding, and make every dash a minus sign."""
    if not cell.isascii():
        cell = cell.translate(_DASHES).translate(_INVISIBLE).translate(_FULL_WIDTH)
    return cell.strip()


def is_marker(text: str) -> bool:
    """Say whether tidy text is a usual sign for a missing figure."""
    return _MISSING.fullmatch(text) is not None


def is_dash(text: str) -> bool:
    """Say whether tidy text is a dash, which is zero in some offices and missing in others."""
    return text in ("-", "--", "---")


def without_flag(text: str) -> tuple[str, str]:
    """Split tidy text such as `12.5 p` into its figure and its flag, if any."""
    match = _FLAGGED.fullmatch(text) if len(text) <= _LONGEST else None
    return (match[1], match[2].strip()) if match else (text, "")


def marks_of(text: str) -> str:
    """Return the decimal marks with which text is a number."""
    if _COMMONEST.fullmatch(text):
        return "."
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(text))


def number_of(text: str, mark: str) -> float:
    """Read text that is a number with this decimal mark."""
    return float(text.translate(_TO_PLAIN[mark]))
