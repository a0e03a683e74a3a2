"""What the marks beside a figure say of its confidentiality."""

import re
from collections.abc import Callable, Collection, Mapping
from enum import IntEnum


class Mark(IntEnum):
    """Where a figure has several marks, the highest stands."""

    NONE = 0
    PUBLIC = 1
    MISSING = 2
    SECONDARY = 3
    CONFIDENTIAL = 4

    @property
    def word(self) -> str:
        """How a clean table writes it."""
        return self.name.lower() if self else ""


Vocabulary = Callable[[str], Mark | None]
"""Gives the meaning of a mark, or None if it is not understood."""

ONLY_IN_FIGURES = (
    "this is marked confidential, which only an estimate, a benchmark or a covariate can be. Mark "
    "that figure in its own file, and remove the mark here."
)

_WORDS = {
    "": Mark.NONE,
    **dict.fromkeys(("public", "free", "free for publication", "safe"), Mark.PUBLIC),
    "missing": Mark.MISSING,
    "secondary": Mark.SECONDARY,
    **dict.fromkeys(
        ("confidential", "secret", "suppressed", "withheld", "primary", "not for publication"),
        Mark.CONFIDENTIAL,
    ),
}
_TRUTHS = {
    **dict.fromkeys(("1", "true", "yes", "y", "x", "c"), Mark.CONFIDENTIAL),
    **dict.fromkeys(("0", "false", "no", "f"), Mark.PUBLIC),
}
# SDMX's list CL_CONF_STATUS. Every code but F restricts publication.
_CODES = {"f": Mark.PUBLIC, **dict.fromkeys("ncdsaotgmepx", Mark.CONFIDENTIAL)}
# Eurostat's c among its other flags, the US agencies' (D) and (S), Canada's x and Australia's np.
_SECRET = re.compile(
    r"(?:[bdefinprsuz]*\|?)[cC][bdefinprsuz]*|[(\[] ?(?:[cCdD]|S) ?[)\]]|[xX]|n\.?p\.?"
    r"|[a-z]* ?@[CN]"
)
_HARMLESS = re.compile(
    r"[abdefimnoprsuzABDEFIMNOPRSUZ]|(?!.*(.).*\1)[bdefinprsuz]{2,3}|[.:*-]+|\u2026|(?i:n/?a"
    r"|normal|final|provisional|preliminary|revised|estimated?|imputed|forecast|break"
    r"|not (?:available|applicable))"
)

HINT = re.compile(
    r"confiden[tcz]i|vertraulich|geheim|vertrouwelijk|sekretess|riservat|suppress"
    r"|secre(?:t(?!ar)|cy)|withheld|unsafe|disclosive|^(?:conf|supp)$"
    r"|not[\W_]*(?:for|to be)?[\W_]*publi",
    re.IGNORECASE,
)
"""Words that may speak of confidentiality."""
ON_A_LABEL = re.compile(
    r"(?:\[c\]|[(\[]confidential[)\]])(?: ?[(\[][^()\[\]]*[)\]])*$", re.IGNORECASE
)
"""A mark after a name, a heading or a period, which is for all the figures that it labels."""


def in_words(text: str) -> Mark | None:
    """Understand the words that mean the same under any heading."""
    return _WORDS.get(text.casefold())


def yes_or_no(others: Collection[str] = ()) -> Vocabulary:
    """Understand a column that says whether a figure is secret.

    N is `no` only if `others` in the column are Y, since SDMX means the opposite by it.
    """
    known = _WORDS | _TRUTHS | ({"n": Mark.PUBLIC} if {"y", "Y"} & set(others) else {})
    return lambda text: known.get(text.casefold().removesuffix(".0"))


def coded(text: str) -> Mark | None:
    """Understand a column of confidentiality codes, which may have their names after them."""
    answers = {word: mark for word, mark in _TRUTHS.items() if len(word) > 1}
    return (_WORDS | _CODES | answers).get(text.partition(": ")[0].casefold())


def flagged(text: str) -> Mark | None:
    """Understand the flags that offices put beside a figure, or in its place."""
    if _SECRET.fullmatch(text.removeprefix(":").strip()):
        return Mark.CONFIDENTIAL
    flags = [flag for flag in re.split(r"[,;/\[\]\s]+", text) if flag]
    if "c" in map(str.lower, flags) and all(
        flag in "cC" or _HARMLESS.fullmatch(flag) for flag in flags
    ):
        return Mark.CONFIDENTIAL
    mark = in_words(text)
    return Mark.NONE if mark is None and _HARMLESS.fullmatch(text) else mark


def noted(text: str) -> Mark | None:
    """Understand a note. A letter there only points to a footnote, unless it is [c] or (D)."""
    return (
        Mark.CONFIDENTIAL
        if text.casefold() == "[c]" or text == "(D)"
        else in_words(text.rstrip("."))
    )


def among_others(vocabulary: Vocabulary) -> Vocabulary:
    """Pass over the flags that mean something else, but none that may speak of confidentiality."""

    def meaning(text: str) -> Mark | None:
        mark = vocabulary(text)
        return Mark.NONE if mark is None and not HINT.search(text) else mark

    return meaning


def with_own(vocabulary: Vocabulary, own: Mapping[str, str]) -> Vocabulary:
    """Put the meanings that the settings give before the usual ones."""
    return lambda text: Mark[own[text].upper()] if text in own else vocabulary(text)


def not_understood(text: str, place: str) -> str:
    """Word the refusal of a mark."""
    return (
        f"{place} has the mark {text!r}, which may or may not mean that the figure is "
        f'confidential. Say which, with marks = {{ "{text}" = "confidential" }} or "public".'
    )
