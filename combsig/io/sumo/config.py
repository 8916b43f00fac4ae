"""A .sumocfg: which files make the scenario, and when it runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from combsig.io.sumo.elements import Element, read_elements
from combsig.model.faults import Fault, InputError

MOST_INCLUDES = 1000
_SYNONYMS = {
    "n": "net-file",
    "net": "net-file",
    "r": "route-files",
    "routes": "route-files",
    "a": "additional-files",
    "additional": "additional-files",
    "b": "begin",
    "e": "end",
}


@dataclass(frozen=True)
class Config:
    """`files` are the additional files and then the route files, as SUMO loads them. `end` may be infinite."""

    name: str
    network: Path
    files: tuple[Path, ...] = ()
    begin: float = 0.0
    end: float = math.inf
    scale: float = 1.0

    def elements(self) -> Iterator[Element]:
        """Everything in `files`, and in the files that they include, in loading order."""
        seen: list[Path] = []
        for file in self.files:
            yield from _with_includes(file, seen, depth=0)


def read_config(source: Path) -> Config:
    """Read a .sumocfg, the only one in a folder, or a bare network."""
    path = _only_config(source) if source.is_dir() else source
    elements = read_elements(path)
    name = path.name.split(".")[0]
    if next(elements).tag == "net":
        return Config(name, path)
    options = {_SYNONYMS.get(option.tag, option.tag): option for top in elements for option in (top, *top.children)}
    unset = Element("", {}, path.name, 0)

    def files(option: str) -> list[Path]:
        names = options.get(option, unset).get("value").split(",")
        return [_beside(path, name.strip()) for name in names if name.strip()]

    if len(files("net-file")) != 1:
        raise InputError(Fault("does not name one net-file", "Give a SUMO .sumocfg or .net.xml.", path.name))
    end = options.get("end", unset).seconds("value", -1)
    return Config(
        name=path.resolve().parent.name if name in ("run", "osm") else name,
        network=files("net-file")[0],
        files=(*files("additional-files"), *files("route-files")),
        begin=options.get("begin", unset).seconds("value", 0),
        end=end if end >= 0 else math.inf,
        scale=options.get("scale", unset).number("value", 1, least=0),
    )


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
        if len(seen) > MOST_INCLUDES or depth > 20:
            raise element.fault("goes round in circles, or is one of too many", "List the files in the .sumocfg.")
        yield from _with_includes(seen[-1], seen, depth + 1)
