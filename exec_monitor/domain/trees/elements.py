"""Parses XML within the limits of a YAML file. No entity is expanded, and nothing is fetched."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, InputSource, Locator

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.yaml_file import MAX_NESTING, MAX_VALUES, read_text

_COMMENT_OR_VALUE = re.compile(
    r"""<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|(?P<value>=\s*(?:"[^"]*"|'[^']*'))""", re.DOTALL
)
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")


@dataclass
class Element:
    """An XML element. `where` is its file and its line."""

    tag: str
    attributes: dict[str, str]
    where: str
    children: list["Element"] = field(default_factory=list)

    def error(self, message: str) -> DomainError:
        """Builds an error that points to the element."""
        return DomainError(f"{self.where}: {message}")


class XmlReader:
    """Parses files that belong together, and so share one limit on their values."""

    def __init__(self) -> None:
        self._values = 0

    def read(self, path: Path) -> Element:
        """Returns a file's root element, or raises `DomainError`."""
        text = read_text(path)
        if not text.strip():
            raise DomainError(f"{path}:1: The file is empty. Fill it in, or leave it out.")
        try:
            return self._parse(path, text)
        except SAXParseException:
            pass
        try:
            return self._parse(path, _COMMENT_OR_VALUE.sub(_well_formed, text))
        except SAXParseException as error:
            raise DomainError(
                f"{path}:{error.getLineNumber()}: This is not XML: {error.getMessage()}. "
                "Check the quotes, and that each tag is closed."
            ) from None

    def _parse(self, path: Path, text: str) -> Element:
        parser, source = create_parser(), InputSource()
        builder = _Builder(path, MAX_VALUES - self._values)
        parser.setContentHandler(builder)
        source.setCharacterStream(io.StringIO(text))
        try:
            parser.parse(source)
        except DefusedXmlException:
            raise DomainError(
                f"{path}:{parser.getLineNumber()}: The file declares an entity or refers to an "
                "outside one, and these are never expanded. Remove its DOCTYPE."
            ) from None
        self._values += builder.values
        return builder.open[0].children[0]


def _well_formed(match: re.Match[str]) -> str:
    """Mends what BehaviorTree.CPP's parser lets pass, such as `a < b && c` in a script."""
    if match["value"] is None:
        return "\n" * match[0].count("\n")
    return _BARE_AMPERSAND.sub("&amp;", match[0]).replace("<", "&lt;")


class _Builder(ContentHandler):
    def __init__(self, path: Path, max_values: int) -> None:
        super().__init__()
        self._path, self._max_values = path, max_values
        self.values = 0
        self.open = [Element("", {}, "")]

    def setDocumentLocator(self, locator: Locator) -> None:  # noqa: N802
        self._position = locator

    def startElement(self, name: str, attrs: AttributesImpl) -> None:  # noqa: N802
        element = Element(
            name, dict(attrs.items()), f"{self._path}:{self._position.getLineNumber()}"
        )
        self.values += 1 + len(attrs)
        if self.values > self._max_values or len(self.open) > MAX_NESTING:
            raise element.error(
                f"The trees have over {MAX_VALUES:,} values or {MAX_NESTING} levels. Split them."
            )
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:  # noqa: N802
        self.open.pop()
