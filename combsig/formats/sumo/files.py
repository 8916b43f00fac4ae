"""A scenario's files: those that its .sumocfg names, each read as a stream of elements that know their line."""

import gzip
import math
import os
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from combsig.errors import Fault, InputError
from combsig.formats._fields import split
from combsig.formats.sumo.fields import CONFIGURATION
from combsig.model.labels import as_label
from combsig.model.schema import LARGEST_NUMBER

T = TypeVar("T")

NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_ID = re.compile(r"[^A-Za-z0-9_.#-]")

_MAX_BYTES = 2 * 1024**3
_MAX_DEPTH = 32
_CHUNK_BYTES = 1 << 20
_SECONDS_IN = (1, 60, 3600, 86400)
_GZIP_MARK = b"\x1f\x8b"

_MAX_INCLUDES = 1000
_SYNONYMS = {
    "n": "net-file",
    "net": "net-file",
    "r": "route-files",
    "routes": "route-files",
    "a": "additional-files",
    "additional": "additional-files",
    "b": "begin",
    "e": "end",
    "s": "route-steps",
    "with-taz": "device.rerouting.with-taz",
    "device.routing.with-taz": "device.rerouting.with-taz",
}
_VARIABLE = re.compile(r"\$\{(.+?)\}")
_HOME = re.compile(r"(?:^|(?<=,))~")
_TRUE, _FALSE = ("true", "1", "yes", "on", "x", "t"), ("false", "0", "no", "off", "-", "f", "")
_KEPT_APART = "'"  # no id of SUMO's holds one


def model_id(name: str) -> str:
    """To a model `5.0` is the id `5`, and to SUMO it is another. So it becomes `5.0'`."""
    return name if as_label(name) == name else name + _KEPT_APART


def sumo_id(name: object) -> str:
    """The id that `model_id` was given."""
    return str(name).removesuffix(_KEPT_APART)


class Names:
    """Ids that SUMO accepts, each as near to the model's own as it can be and given only once."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, wanted: object) -> str:
        name = base = _NOT_IN_ID.sub("_", str(wanted)) or "_"
        number = 1
        while name in self._taken:
            name = f"{base}.{(number := number + 1)}"
        self._taken.add(name)
        return name


@dataclass(slots=True)
class Element:
    """One XML element. Its readers raise an InputError for an attribute that is missing or makes no sense."""

    tag: str
    attributes: dict[str, str]
    file: str
    line: int
    children: list["Element"] = field(default_factory=list)
    content: str = ""

    def __contains__(self, name: str) -> bool:
        return name in self.attributes

    def fault(self, problem: str, fix: str, attribute: str | None = None) -> InputError:
        named = f"{self.tag} {self.attributes['id']}" if "id" in self else self.tag
        return InputError(Fault(f"{named} {problem}", fix, self.file, self.line, attribute))

    def get(self, name: str) -> str:
        return self.attributes.get(name, "").strip()

    def text(self, name: str) -> str:
        if not self.get(name):
            raise self.fault(f"has no {name}", f'Add {name}="...".', name)
        return self.get(name)

    def number(self, name: str, default: float | None = None, *, least: float = -LARGEST_NUMBER) -> float:
        if default is not None and not self.get(name):
            return default
        return self.as_number(self.text(name), name, least=least)

    def as_number(self, text: str, name: str, *, least: float = -LARGEST_NUMBER) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= LARGEST_NUMBER:
            limit = f" of at least {least:g}" if least > -LARGEST_NUMBER else ""
            raise self.fault(f"has {text!r} for {name}", f"Give a number{limit}, with a decimal point.", name)
        return value

    def seconds(self, name: str, default: float | None = None, *, least: float = -LARGEST_NUMBER) -> float:
        """A time, written in seconds or as [days:]hours:minutes:seconds."""
        parts = self.get(name).split(":")
        if len(parts) not in (3, 4):
            return self.number(name, default, least=least)
        pairs = zip(reversed(parts), _SECONDS_IN, strict=False)
        return self.as_number(str(sum(self.as_number(part, name) * unit for part, unit in pairs)), name, least=least)

    def points(self, name: str) -> list[tuple[float, float]]:
        parts = [[*point.split(","), ""] for point in self.get(name).split()]
        return [(self.as_number(part[0], name), self.as_number(part[1], name)) for part in parts]

    def flag(self, name: str) -> bool:
        if (word := self.get(name).lower()) not in _TRUE + _FALSE:
            raise self.fault(f"has {self.get(name)!r} for {name}", "Give true or false.", name)
        return word in _TRUE

    def known(self, attribute: str, name: str, defined: Mapping[str, T]) -> T:
        """What a name in one of its attributes stands for."""
        if name not in defined:
            fix = "Check the name, and that the .sumocfg loads the file which defines it first."
            raise self.fault(f"names {name}, which is not defined", fix, attribute)
        return defined[name]

    def find(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]


class _Collector(ContentHandler):
    """Gathers the root, without its children, and then each finished child of the root."""

    def __init__(self, file: str) -> None:
        super().__init__()
        self.file = file
        self.parser = create_parser()
        self.parser.setContentHandler(self)
        self.open: list[Element] = []
        self.finished: list[Element] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        element = Element(name, dict(attrs.items()), self.file, self.parser.getLineNumber())
        if len(self.open) >= _MAX_DEPTH:
            raise element.fault(f"is nested more than {_MAX_DEPTH} deep", "Give a file that SUMO reads.")
        if not self.open:
            self.finished.append(element)
        elif len(self.open) > 1:
            self.open[-1].children.append(element)
        self.open.append(element)

    def characters(self, content: str) -> None:
        if not content.isspace():
            self.open[-1].content += content

    def endElement(self, name: str) -> None:
        element = self.open.pop()
        if len(self.open) == 1:
            self.finished.append(element)


def _chunks(path: Path) -> Iterator[bytes]:
    if not path.is_file():
        raise InputError(Fault("there is no such file", "Check the path, and the names in the .sumocfg.", str(path)))
    with path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP_MARK) else raw
        yield stream.read(_CHUNK_BYTES).lstrip(b" \t\r\n")
        while chunk := stream.read(_CHUNK_BYTES):
            if stream.tell() > _MAX_BYTES:
                problem = f"holds more than {_MAX_BYTES >> 30} GB of XML"
                raise InputError(Fault(problem, "Cut the scenario to the area and hour under study.", path.name))
            yield chunk


def read_elements(path: Path) -> Iterator[Element]:
    """The root of a plain or gzipped XML file, then each of its children with all that they hold."""
    collector = _Collector(path.name)
    try:
        for chunk in _chunks(path):
            collector.parser.feed(chunk)
            yield from collector.finished
            collector.finished.clear()
        collector.parser.close()
        yield from collector.finished
    except InputError:
        raise
    except SAXParseException as error:
        fix = "Mend that line, or write the file again with SUMO's tools."
        raise InputError(Fault(f"not valid XML: {error.getMessage()}", fix, path.name, error.getLineNumber())) from None
    except DefusedXmlException:
        fault = Fault("declares XML entities, which are never expanded", "Remove its DOCTYPE.", path.name)
        raise InputError(fault) from None
    except (ValueError, LookupError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(Fault(f"cannot be read: {error}", "Save it again as XML in UTF-8.", path.name)) from None


@dataclass(frozen=True)
class SumoConfig:
    """`end` may be infinite. `options` are all that are given, and `unset` the variables that have no value."""

    name: str
    network: Path
    additional_files: tuple[Path, ...] = ()
    route_files: tuple[Path, ...] = ()
    begin: float = 0.0
    end: float = math.inf
    scale: float = 1.0
    signals_off: bool = False
    districts_first: bool = False  # a trip's districts overrule its edges
    needs_sorting: bool = True  # route files are read as the clock runs
    options: Mapping[str, str] = field(default_factory=dict)
    unset: tuple[str, ...] = ()

    @property
    def files(self) -> tuple[Path, ...]:
        """In the order in which SUMO loads them."""
        return self.additional_files + self.route_files

    def elements(self, *only: Path) -> Iterator[Element]:
        """Everything in `files`, or in `only` these, and in the files that they include, in loading order."""
        seen: list[Path] = []
        for file in only or self.files:
            yield from _with_includes(file, seen, depth=0)

    def named_files(self) -> list[Path]:
        """The files that `files` include, and those that their detectors and the like name by a relative path."""
        named: list[Path] = []
        for file in self.files:
            included: list[Path] = []
            for top in _with_includes(file, included, depth=0):
                names = (each.get(key) for each in (top, *top.children) for key in ("file", "dest", "output"))
                named += [_beside(file, name) for name in names if name and not Path(name).is_absolute()]
            named += included
        return named


def read_config(source: Path) -> SumoConfig:
    """Read a .sumocfg, the only one in a folder, or a bare network."""
    path = config_path(source)
    elements = read_elements(path)
    name = path.name.split(".")[0]
    if next(elements).tag == "net":
        return SumoConfig(name, path)
    options, unset = options_in(elements), Element("", {}, path.name, 0)

    def files(option: str) -> list[Path]:
        return files_in(options.get(option, unset), path)

    if len(files("net-file")) != 1:
        raise InputError(Fault("does not name one net-file", "Give a SUMO .sumocfg or .net.xml.", path.name))
    end = options.get("end", unset).seconds("value", -1)
    written = (option.content for key, option in options.items() if key in split(CONFIGURATION.read))
    return SumoConfig(
        name=path.resolve().parent.name if name in ("run", "osm") else name,
        network=files("net-file")[0],
        additional_files=tuple(files("additional-files")),
        route_files=tuple(files("route-files")),
        begin=options.get("begin", unset).seconds("value", 0),
        end=end if end >= 0 else math.inf,
        scale=options.get("scale", unset).number("value", 1, least=0),
        signals_off=options.get("tls.all-off", unset).flag("value"),
        districts_first=options.get("device.rerouting.with-taz", unset).flag("value"),
        needs_sorting=options.get("route-steps", unset).seconds("value", 1) > 0,
        options={key: option.get("value") for key, option in options.items()},
        unset=tuple(key for text in written for key in _VARIABLE.findall(text) if key not in os.environ),
    )


def options_in(elements: Iterator[Element]) -> dict[str, Element]:
    """A configuration's options by their full names. Each has its `value` as SUMO expands it from its `content`."""
    options = {}
    for option in (each for top in elements for each in _family(top)):
        if written := option.get("value") or option.get("v") or option.content.strip():
            value = _VARIABLE.sub(lambda found: os.environ.get(found[1], ""), written)
            option.attributes["value"], option.content = _HOME.sub(lambda _: str(Path.home()), value), written
            options[_SYNONYMS.get(option.tag, option.tag)] = option
    return options


def _family(element: Element) -> Iterator[Element]:
    yield element
    for child in element.children:
        yield from _family(child)


def files_in(option: Element, config: Path) -> list[Path]:
    return [_beside(config, name.strip()) for name in option.get("value").split(",") if name.strip()]


def config_path(source: Path) -> Path:
    return _only_config(source) if source.is_dir() else source


def _only_config(folder: Path) -> Path:
    found = sorted(folder.glob("*.sumocfg"))
    if len(found) != 1:
        names = ", ".join(path.name for path in found) or "none"
        raise InputError(Fault(f"should hold one .sumocfg, and holds {names}", "Name the file to import.", str(folder)))
    return found[0]


def _beside(file: Path, name: str) -> Path:
    """SUMO escapes spaces as %20, and files saved on Windows may use backslashes."""
    as_written = file.parent / name
    return as_written if as_written.exists() else file.parent / unquote(name).replace("\\", "/").replace("\0", "")


def _with_includes(file: Path, seen: list[Path], depth: int) -> Iterator[Element]:
    elements = read_elements(file)
    root = next(elements)
    if root.tag == "tlLogic":
        root.children = list(elements)
        yield root
    for element in elements:
        if element.tag != "include":
            yield element
            continue
        seen.append(_beside(file, element.text("href")))
        if len(seen) > _MAX_INCLUDES or depth > 20:
            raise element.fault("goes round in circles, or is one of too many", "List the files in the .sumocfg.")
        yield from _with_includes(seen[-1], seen, depth + 1)
