"""XML, parsed so that nothing is fetched and no entity is expanded."""

from contextlib import suppress
from xml.etree.ElementTree import Element, fromstring
from xml.parsers import expat

from trueup.errors import InputError
from trueup.inputs.formats import sizes


class _RootReached(Exception):
    """Everything that could declare an entity comes before the root."""


def parse(content: bytes, name: str) -> Element:
    """Return a document's root. One with a document type is refused before any of it is read."""

    def refuse(*_: object) -> None:
        raise InputError(
            f"{name} declares a document type, which could pull in other files, and which no data "
            "file needs. Remove its <!DOCTYPE ...>."
        )

    def stop(*_: object) -> None:
        raise _RootReached

    sizes.require_unpacked_size(len(content), name, sizes.MOST_WORKBOOK_BYTES)
    prologue = expat.ParserCreate()
    prologue.StartDoctypeDeclHandler, prologue.StartElementHandler = refuse, stop
    with suppress(_RootReached):
        prologue.Parse(content.lstrip(), True)
    return fromstring(content.lstrip())


def tag(element: Element) -> str:
    """Return an element's name without its namespace."""
    return element.tag.rpartition("}")[2]


def attributes(element: Element) -> dict[str, str]:
    """Return its attributes likewise. Of two with one name, the first stands."""
    return {name.rpartition("}")[2]: it for name, it in reversed(element.attrib.items())}
