"""A file's bytes as text."""

import codecs
import io
import json
from typing import BinaryIO

from trueup.errors import InputError
from trueup.inputs.source import located

_CHUNK = 1 << 20
_SET_ENCODING = 'Set encoding = "cp1252" (Western), "cp1250" (Central European) or another'


def decode(content: bytes, name: str, named: str | None = None, *, settable: bool = True) -> str:
    """Return a file's text. See `encoding_of`."""
    encoding = encoding_of(io.BytesIO(content), name, named, settable=settable)
    return content.decode(encoding).lstrip("\ufeff").rstrip("\x1a")


def encoding_of(file: BinaryIO, name: str, named: str | None, *, settable: bool = True) -> str:
    """Return the Unicode encoding that a file is in, or else the one `named` for it.

    Unicode comes first, so that a setting left from an older file garbles no name. No code page
    is guessed, since a wrong one would rename series without any error.
    """
    not_text = InputError(
        f"{name} is not a text file. Give it the suffix of its format, such as .xlsx, or save it "
        "as CSV UTF-8."
    )
    row, undecoded = 1, b""
    for encoding in filter(None, (json.detect_encoding(file.read(4)), named)):
        file.seek(0)
        row = 1
        try:
            b"0000".decode(encoding, "ignore")  # Codecs that make no text, such as zlib, fail here.
            for text in codecs.iterdecode(iter(lambda: file.read(_CHUNK), b""), encoding):
                row += text.count("\n")
                if "\0" in text:
                    raise not_text
            return encoding
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                undecoded = error.object
                row += undecoded.count(b"\n", 0, error.start)
        except LookupError:
            raise InputError(
                f"{name}: there is no encoding called {named!r}. {_SET_ENCODING}."
            ) from None
    if b"\0" in undecoded:
        raise not_text
    remedy = f"{_SET_ENCODING}, or save it as CSV UTF-8" if settable else "Save it as UTF-8"
    raise located(name, row, f"this is not text in {named or 'UTF-8'}. {remedy}.")
