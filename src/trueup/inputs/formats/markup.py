"""XML, parsed as a stream so that nothing is fetched and no entity is expanded."""

from typing import IO
from xml.etree.ElementTree import XMLParser

_CHUNK = 1 << 16


class Target:
    """What a document's elements are given to, by their names without any namespace."""

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        """Take the start of an element."""

    def closed(self, tag: str) -> None:
        """Take its end."""

    def data(self, text: str) -> None:
        """Take some of its text."""

    def feed(self, file: IO[bytes]) -> None:
        """Go through a document. The remaining methods are those that `XMLParser` calls."""
        parser = XMLParser(target=self)
        chunk = file.read(_CHUNK).lstrip()
        while chunk:
            parser.feed(chunk)
            chunk = file.read(_CHUNK)
        parser.close()

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Of two attributes with one name, the first stands."""
        self.opened(_local(tag), {_local(key): it for key, it in reversed(attributes.items())})

    def end(self, tag: str) -> None:
        """Pass on the end of an element."""
        self.closed(_local(tag))

    def doctype(self, *_: object) -> None:
        """Refuse what could pull in other files, and what no data file needs."""
        raise ValueError("it declares a document type: remove its <!DOCTYPE ...>")


def _local(name: str) -> str:
    return name.rpartition("}")[2]
