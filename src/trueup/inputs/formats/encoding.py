"""A file's bytes as text."""

import codecs
import re

from trueup.errors import InputError
from trueup.inputs.source import located

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
}
_REMEDY = "Save it as CSV UTF-8."

# A file does not say which code page it is in. These characters have the same bytes in the Western
# and the Central European Windows pages. Any other, a run of three, or a capital inside a word is
# the sign of another page, in which series would get the wrong names.
_SMALL, _CAPITAL = "áâäçéëíîóôöúüýßšž", "ÁÂÄÇÉËÍÎÓÔÖÚÜÝ"
_SIGNS = "\N{EN DASH}\N{EM DASH}\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}€°§“”"
_DOUBTFUL = re.compile(
    rf"[^\x00-\x7f{_SMALL}{_CAPITAL}{_SIGNS}]|[{_SMALL}{_CAPITAL}]{{3}}"
    rf"|[a-z][{_CAPITAL}]|[A-Za-z][€°§“”][a-z]"
)


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """Return a file's text, and a remark if its encoding had to be inferred."""
    for signature, description in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {description}, not a CSV file. {_REMEDY}")
    marked = _marked_encoding(content)
    remarks = []
    try:
        text = content.decode(marked or _unless_utf8(content, encoding))
    except LookupError:
        raise InputError(
            f"{name}: there is no encoding called {encoding!r}. Set encoding to one such as "
            '"cp1252" (Western), "cp1250" (Central European) or "cp1251" (Cyrillic).'
        ) from None
    except UnicodeError:
        if marked:
            raise InputError(f"{name} is damaged, or mixes encodings. {_REMEDY}") from None
        if encoding:
            raise InputError(
                f"{name} is not in {encoding}. Correct the setting, or save it as CSV UTF-8."
            ) from None
        _refuse_mixture(content, name)
        text = _windows_text(content, name)
        remarks.append(f"{name} is not UTF-8, and was read as Windows-1252.")
    if "\x00" in text:
        raise InputError(
            f"{name} is not a text file, nor in any format that trueup knows. {_REMEDY}"
        )
    return text.lstrip("\ufeff").rstrip("\x1a"), remarks


def _unless_utf8(content: bytes, encoding: str | None) -> str:
    """Let accented text that is valid UTF-8 overrule a setting left from an older file."""
    if encoding is None:
        return "utf-8"
    try:
        accented = not content.decode("utf-8").isascii()
    except UnicodeDecodeError:
        return encoding
    return "utf-8" if accented else encoding


def _marked_encoding(content: bytes) -> str | None:
    """Go by a byte-order mark, or by the zero bytes that UTF-16 puts beside plain letters."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in content[:4])
    unmarked: dict[tuple[bool, ...], str]
    unmarked = {(False, True) * 2: "utf-16-le", (True, False) * 2: "utf-16-be"}
    return unmarked.get(zeros)


def _refuse_mixture(content: bytes, name: str) -> None:
    """Refuse UTF-8 with a few stray bytes, which no code page would read properly."""
    text = content.decode("utf-8", errors="replace")
    stray = "\N{REPLACEMENT CHARACTER}"
    if len(re.findall("[\u00c0-\u017f]", text)) > text.count(stray):
        raise located(
            name,
            text.count("\n", 0, text.index(stray)) + 1,
            "a letter is not in UTF-8, although the rest of the file is. Type it again.",
        )


def _windows_text(content: bytes, name: str) -> str:
    text = content.decode("cp1252", errors="replace")
    doubt = _DOUBTFUL.search(text)
    if doubt and "\x00" not in text:
        raise located(
            name,
            len(content[: doubt.end()].splitlines()),
            "the file is not UTF-8, and its letters depend on which code page it is in. Set "
            'encoding to "cp1252" (Western), "cp1250" (Central European) or another. Save it as '
            "CSV UTF-8 to need no setting.",
        )
    return text
