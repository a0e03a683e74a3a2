"""Messages that keep the figures which they quote apart from their words.

Whether a figure may be shown is known only once a release has chosen what to withhold. So a message
holds each one with the cells that it comes from, and its text is made last.
"""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

WITHHELD = "[withheld]"

Scope = Literal["published", "own cell", "own series", "with parts", "last release", "unknown"]
"""The cells that a quote or a table's row comes from.

published     Only figures that are published, or none at all.
own cell      Its series' final figures, in its own period or span.
own series    Its series' figures at any stage, which a model draws from every period.
with parts    Those, and the figures of every series under it in its own period.
last release  Its series' figures as the release before had them.
unknown       Any. It is shown only if nothing is withheld.
"""


class Quote(NamedTuple):
    """Words that tell something of the figures of `series` in a period or span, or else in any.

    `otherwise` stands in its place where it may not be shown.
    """

    text: str
    series: tuple[str, ...]
    period: str | None
    cells: Scope
    otherwise: str


@dataclass(frozen=True)
class Message:
    """Words and quotes, which `+` joins to any text. As a string it quotes nothing."""

    pieces: tuple[str | Quote, ...]

    def __add__(self, other: "Text") -> "Message":
        return Message(self.pieces + _pieces(other))

    def __radd__(self, other: str) -> "Message":
        return Message((other, *self.pieces))

    def __str__(self) -> str:
        return self.text(lambda _: False)

    def without_ending(self, ending: str) -> "Message":
        """Drop some characters from the end of the words."""
        pieces = [piece for piece in self.pieces if piece]
        if pieces and isinstance(last := pieces[-1], str):
            pieces[-1] = last.rstrip(ending)
        return Message(tuple(pieces))

    def text(self, may_show: Callable[[Quote], bool]) -> str:
        """Write the message, with the quotes that may be shown."""
        return "".join(
            piece if isinstance(piece, str) else piece.text if may_show(piece) else piece.otherwise
            for piece in self.pieces
        )


Text = str | Message


def quoted(
    text: str,
    series: str | Iterable[str],
    period: str | None = None,
    cells: Scope = "own series",
    otherwise: str = WITHHELD,
) -> Message:
    """Quote a figure, or any words that depend on one."""
    names = (series,) if isinstance(series, str) else tuple(series)
    return Message((Quote(text, names, period, cells, otherwise),) if text else ())


def joined(separator: str, texts: Iterable[Text]) -> Message:
    """Join texts as `str.join` does."""
    pieces = [piece for text in texts for piece in (separator, *_pieces(text))]
    return Message(tuple(pieces[1:]))


def as_cells(text: Text) -> tuple[str, str | None]:
    """Return a message's cells in a table: its text without quotes, and its `quotes` as JSON."""
    pieces = _pieces(text)
    if all(isinstance(piece, str) for piece in pieces):
        return str(text), None
    plain = [piece if isinstance(piece, str) else piece._asdict() for piece in pieces]
    return str(text), json.dumps(plain, ensure_ascii=False)


def from_cells(text: str, quotes: object) -> Message:
    """Read a message back from a table."""
    if not isinstance(quotes, str):
        return Message((text,))
    return Message(
        tuple(
            piece if isinstance(piece, str) else Quote(**piece | {"series": tuple(piece["series"])})
            for piece in json.loads(quotes)
        )
    )


def _pieces(text: Text) -> tuple[str | Quote, ...]:
    return text.pieces if isinstance(text, Message) else (text,)


def amount(value: float, digits: int = 5) -> str:
    """Write a figure to some digits, or whole."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def printable(text: str) -> str:
    """Put a space for each control character but a line's end. XML cannot hold most of them."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)
