"""A data structure definition, read from an SDMX-ML 2.1 or 3 structure file."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from trueup.errors import InputError
from trueup.inputs import limits
from trueup.inputs.formats import markup

TIME, VALUE = "TIME_PERIOD", "OBS_VALUE"
_VERSION = re.compile(r"\(.*\)")
_WHOLE = "Ask for the structure with all that it refers to (references=descendants)."


@dataclass(frozen=True)
class Component:
    """A dimension or an attribute. Without `codes`, it takes any text up to the `longest`.

    An attribute has one value for each combination of the dimensions that it `depends_on`, or with
    None for each observation. It may be attached to a `group`.
    """

    name: str
    required: bool = True
    codelist: str = ""
    codes: frozenset[str] | None = None
    longest: int | None = None
    depends_on: tuple[str, ...] | None = None
    group: str = ""


@dataclass(frozen=True)
class Structure:
    """What a message may hold. Its `dimensions` are in order, and are those other than time.

    `definition` and `dataflow` are identifiers such as `ESTAT:STS(1.0)`. Either may be empty.
    """

    place: str
    dimensions: tuple[Component, ...]
    attributes: tuple[Component, ...]
    definition: str = ""
    dataflow: str = ""

    @property
    def keys(self) -> list[str]:
        """The dimensions' names."""
        return [dimension.name for dimension in self.dimensions]

    @property
    def components(self) -> dict[str, Component]:
        """The dimensions and then the attributes, by name."""
        return {component.name: component for component in (*self.dimensions, *self.attributes)}


def read_structure(path: Path, place: str, dataflow: str | None) -> Structure:
    """Read the structure of a `dataflow`, or with None the only one in the file."""
    if not path.is_file():
        raise InputError(f"sdmx.structure: there is no file {path}. Correct the path.")
    limits.require_bytes(place, path.stat().st_size, limits.XML_BYTES)
    tree = _Tree()
    try:
        with path.open("rb") as file:
            tree.feed(file)
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(
            f"{place} cannot be read as XML ({error}). Save the structure again, as SDMX-ML."
        ) from None
    return _Artefacts(tree.builder.close(), place).structure(dataflow)


@dataclass
class _Tree(markup.Target):
    builder: TreeBuilder = field(default_factory=TreeBuilder)

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        self.builder.start(tag, attributes)

    def closed(self, tag: str) -> None:
        self.builder.end(tag)

    def data(self, text: str) -> None:
        self.builder.data(text)


class _Artefacts:
    """What one file defines, by identifier."""

    def __init__(self, root: Element, place: str) -> None:
        def defined(*tags: str) -> dict[str, Element]:
            return {
                _identifier(element): element
                for tag in tags
                for element in root.iterfind(f".//{tag}[@agencyID]")
                if element.get("isExternalReference") != "true"
            }

        self.place = place
        self.definitions, self.dataflows = defined("DataStructure"), defined("Dataflow")
        self.codelists = defined("Codelist", "ValueList")
        self.concepts = {
            f"{scheme}.{concept.get('id')}": concept
            for scheme, element in defined("ConceptScheme").items()
            for concept in element.iterfind("Concept")
        }

    def structure(self, dataflow: str | None) -> Structure:
        definition, dataflow = self._chosen(dataflow)
        element = self.definitions[definition]
        measures = [*element.iterfind(".//MeasureList/*[ConceptIdentity]")]
        times = [*element.iterfind(".//DimensionList/TimeDimension")]
        if TIME not in map(_name, times) or VALUE not in map(_name, measures):
            raise InputError(
                f"{self.place}: {definition} lacks {TIME} or {VALUE}. Use a structure for time "
                "series."
            )
        groups = {
            group.get("id", ""): _local_names(group.iterfind("GroupDimension/DimensionReference"))
            for group in element.iterfind("DataStructureComponents/Group")
        }
        dimensions = element.iterfind(".//DimensionList/*[ConceptIdentity]")
        attributes = element.iterfind(".//AttributeList/*[ConceptIdentity]")
        return Structure(
            self.place,
            tuple(self._component(own, groups) for own in dimensions if own not in times),
            tuple(self._component(own, groups) for own in attributes),
            definition,
            dataflow,
        )

    def _chosen(self, dataflow: str | None) -> tuple[str, str]:
        """Return the identifiers of the definition and of the dataflow."""
        if not self.definitions:
            raise InputError(
                f"{self.place} has no data structure definition in SDMX-ML 2.1 or 3. {_WHOLE}"
            )
        if dataflow is None and len(self.dataflows) == 1:
            (dataflow,) = self.dataflows
        if not self.dataflows and len(self.definitions) == 1:
            return next(iter(self.definitions)), dataflow or ""
        if dataflow is None or dataflow not in self.dataflows:
            cause = f"has no dataflow {dataflow}" if dataflow else "defines several structures"
            raise InputError(
                f"{self.place} {cause}. Set publication.dataflow to one of its dataflows "
                f"({', '.join(self.dataflows) or 'it has none'}), or ask for one structure alone."
            )
        wanted = _reference(self.dataflows[dataflow].find("Structure"))
        return self._resolved(wanted, self.definitions, "structure"), dataflow

    def _resolved(self, wanted: str, defined: Mapping[str, Element], noun: str) -> str:
        """Version 3 may refer to `1.0.0+`, which any version that came with the file satisfies."""
        for identifier in defined:
            alike = _VERSION.sub("", identifier) == _VERSION.sub("", wanted)
            if identifier == wanted or ("+" in wanted and alike):
                return identifier
        raise InputError(f"{self.place} refers to the {noun} {wanted}, but lacks it. {_WHOLE}")

    def _component(self, element: Element, groups: Mapping[str, tuple[str, ...]]) -> Component:
        representation = element.find("LocalRepresentation")
        if representation is None:
            concept = _reference(element.find("ConceptIdentity"))
            defined = self.concepts[self._resolved(concept, self.concepts, "concept")]
            representation = defined.find("CoreRepresentation")
        if representation is None:
            representation = Element("")
        codelist, codes = _reference(representation.find("Enumeration")), None
        if codelist:
            listed = self.codelists[self._resolved(codelist, self.codelists, "code list")]
            codes = frozenset(code.get("id", "") for code in listed.iterfind("*[@id]"))
        text_format = representation.find("TextFormat[@maxLength]")
        longest = "" if text_format is None else text_format.get("maxLength", "")
        usage = element.get("assignmentStatus") or element.get("usage") or ""
        depends_on, group = _attachment(element, groups)
        return Component(
            _name(element),
            required=element.tag.endswith("Dimension") or usage.lower() == "mandatory",
            codelist=codelist,
            codes=codes,
            longest=int(longest) if longest.isdecimal() else None,
            depends_on=depends_on,
            group=group,
        )


def _attachment(
    attribute: Element, groups: Mapping[str, tuple[str, ...]]
) -> tuple[tuple[str, ...] | None, str]:
    """Return the dimensions on which an attribute depends, and the group that carries it."""

    def related(tag: str) -> tuple[str, ...]:
        return _local_names(attribute.iterfind(f"AttributeRelationship/{tag}"))

    for group in (*related("Group"), *related("AttachmentGroup")):
        if groups.get(group):
            return groups[group], group
    if related("None") or related("Dataflow"):
        return (), ""
    dimensions = related("Dimension")
    return (dimensions if dimensions and TIME not in dimensions else None), ""


def _identifier(element: Element) -> str:
    return f"{element.get('agencyID')}:{element.get('id')}({element.get('version', '1.0')})"


def _reference(element: Element | None) -> str:
    """Return what an element points to, by a `Ref` or by a URN."""
    if element is None:
        return ""
    if (ref := element.find("Ref")) is None:
        return "".join(element.itertext()).strip().rpartition("=")[2]
    if scheme := ref.get("maintainableParentID"):
        version = ref.get("maintainableParentVersion", "1.0")
        return f"{ref.get('agencyID')}:{scheme}({version}).{ref.get('id')}"
    return _identifier(ref)


def _local_names(elements: Iterable[Element]) -> tuple[str, ...]:
    return tuple(
        (element.text or "").strip() if (ref := element.find("Ref")) is None else ref.get("id", "")
        for element in elements
    )


def _name(component: Element) -> str:
    """A component without a name of its own has its concept's."""
    return component.get("id") or _reference(component.find("ConceptIdentity")).rpartition(".")[2]
