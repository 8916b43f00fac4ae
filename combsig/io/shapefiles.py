"""The weak points of shapefiles: missing parts, undeclared code pages and ids too long for GDAL's integers."""

import codecs
import re
import struct
from pathlib import Path

import numpy as np
import pandas as pd

from combsig.io.text import Decoded, decode, is_encoding, read_text
from combsig.model.faults import Fault, InputError

# dBase language ids. Western ones are left out, because programs write them whatever the text is.
_LANGUAGES = {0x13: "cp932", 0x4D: "gbk", 0x4E: "cp949", 0x4F: "cp950", 0x64: "cp852", 0x65: "cp866"}
_LANGUAGES |= {0xC8: "cp1250", 0xC9: "cp1251", 0xCA: "cp1254", 0xCB: "cp1253", 0xCC: "cp1257"}
_HEADER_BYTES = 32


def check_parts(path: Path) -> None:
    """Stop if the attributes or the index did not come with the .shp file, or if a part is cut off."""
    fix = "A shapefile is several files: copy the .shp, .shx, .dbf and .prj together."
    missing = [f"{path.stem}{suffix}" for suffix in (".dbf", ".shx") if not _part(path, suffix)]
    if missing:
        raise InputError(Fault(f"{name} is missing", fix, path.name) for name in missing)
    with path.open("rb") as file:
        declared = 2 * int.from_bytes(file.read(28)[24:], "big")
    if path.stat().st_size < declared:
        raise InputError(Fault("The file has been cut off", "Copy it again.", path.name))


def accented_projection(path: Path) -> str | None:
    """The text of the .prj, if it is not plain ASCII, as with Gauß-Krüger in a Windows code page."""
    part = _part(path, ".prj")
    return read_text(part) if part and not part.read_bytes().isascii() else None


def exact_numbers(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Take whole numbers too long for a float from the digits in the .dbf. `frame` is indexed by record."""
    names = [name for name in frame.columns if frame[name].dtype.name != "geometry"]
    long = [name for name in names if frame[name].dtype.kind == "f" and (frame[name].abs() >= 2**53).any()]
    if not long:
        return frame
    data = (_part(path, ".dbf") or path).read_bytes()
    start, record_bytes = struct.unpack_from("<HH", data, 8)
    widths = data[_HEADER_BYTES + 16 : start : _HEADER_BYTES][: len(names)]
    edges = np.cumsum([1, *widths]).tolist()  # each record opens with a byte that marks deletion
    for name in long:
        left, right = edges[names.index(name) :][:2]
        cells = (data[at + left : at + right].strip(b" *\0") for at in start + frame.index * record_bytes)
        digits = [re.sub(r"\.0*$", "", cell.decode("latin-1")) or None for cell in cells]
        frame[name] = pd.Series(digits, frame.index, dtype=object)
    return frame


def decode_attributes(frame: pd.DataFrame, path: Path, encoding: str | None) -> tuple[pd.DataFrame, str | None]:
    """Decode text that was read as Latin-1. Also gives the code page, if it had to be guessed."""
    columns = [name for name in frame.columns if pd.api.types.is_string_dtype(frame[name].dtype)]
    texts = {*frame.columns, *(cell for name in columns for cell in frame[name].unique())}
    raw = sorted(text for text in texts if isinstance(text, str) and not text.isascii())
    if not raw:
        return frame, None
    decoded, guess = _decode_lines([text.encode("latin-1", "replace") for text in raw], path, encoding)
    right = dict(zip(raw, decoded.split("\x01"), strict=True))
    for name in columns:
        frame[name] = frame[name].map(lambda cell: right.get(cell, cell))
    return frame.rename(columns=right), guess


def _decode_lines(cells: list[bytes], path: Path, encoding: str | None) -> Decoded:
    cells = [cell.replace(b"\x01", b" ") for cell in cells]
    try:
        # A field's width may cut its last character in two, which the incremental decoder forgives.
        text = "\x01".join(codecs.getincrementaldecoder("utf-8")().decode(cell) for cell in cells)
        if not text.isascii():
            return Decoded(text)
    except UnicodeDecodeError:
        pass
    data = b" " + b"\x01".join(cells)  # the space keeps a first cell from passing for a byte-order mark
    try:
        text, guess = decode(data, path.name, encoding=encoding or _declared_encoding(path))
    except InputError:
        if encoding:
            raise
        text, guess = decode(data, path.name)
    return Decoded(text[1:], guess)


def _declared_encoding(path: Path) -> str | None:
    if page := _part(path, ".cpg"):
        with page.open(encoding="latin-1") as file:
            name = re.sub(r"^(ANSI|OEM) *", "", file.read(40).strip(), flags=re.I)
        name = re.sub(r"^8859-?", "iso8859-", name)
        name = f"cp{name}" if name.isdigit() else name
        if is_encoding(name) and "\x01".encode(name) == b"\x01":
            return name
    with (_part(path, ".dbf") or path).open("rb") as table:
        return _LANGUAGES.get(int.from_bytes(table.read(_HEADER_BYTES)[29:30]))


def _part(path: Path, suffix: str) -> Path | None:
    return next((part for part in map(path.with_suffix, (suffix, suffix.upper())) if part.is_file()), None)
