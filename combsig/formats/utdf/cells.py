"""Changing numbers in the bytes of a delimited file, and nothing else."""

import re
from collections import defaultdict

from combsig.errors import InputError
from combsig.formats.utdf.sections import Entry
from combsig.io.tables import RawRows

_WIDE_CODECS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_LINE_END = re.compile(r"(\r\r\n|\r\n|\r|\n)")
_NUMBER = re.compile(r"[-+]?[\d.,]+")
SAVE_AS_CSV = "Write the combined file from Synchro as CSV, and give it as --source."

Change = tuple[Entry, dict[str, float]]  # new values, by record


def with_changes(data: bytes, grid: RawRows, changes: list[Change]) -> bytes:
    """The file that `grid` was read from, with new values in those of the cells that it fills."""
    by_row = defaultdict(list)
    for entry, values in changes:
        for record, row, position in entry.places:
            if record in values:
                by_row[row].append((entry, record, position, values[record]))
    # Digits and separators are the same single bytes in UTF-8 and every code page, and Latin-1 keeps all the others.
    codec = next((codec for codec in _WIDE_CODECS if _is_written_in(data, codec)), "latin-1")
    lines, separator = _LINE_END.split(data.decode(codec)), grid.separator or ","
    cell = re.compile(rf'(?:^|{re.escape(separator)}) *("[^"]*"|[^{re.escape(separator)}]*)')
    mark = "," if any(re.fullmatch(r"\d+,\d\d?", text) for row in grid.rows for text in row) else "."
    for row, cells in by_row.items():
        line = lines[2 * (row - 1)]
        spans = [match.span(1) for match in cell.finditer(line)]
        for entry, record, position, value in sorted(cells, key=lambda cell: -cell[2]):
            start, end = spans[position] if position < len(spans) else (0, 0)
            old, new = line[start:end], f"{round(value, 2):g}".replace(".", mark)
            number = _NUMBER.fullmatch(entry.texts[record].removeprefix("*"))
            if not number or old.strip('" \t\x1a\0') != entry.texts[record]:
                raise InputError(entry.fault(record, "This cell cannot be given a new time", SAVE_AS_CSV))
            if number[0].replace(",", ".") not in (spelt := new.replace(",", "."), f"{spelt}.0"):
                text = old.replace(number[0], new)
                line = line[:start] + (f'"{text}"' if separator in new and '"' not in old else text) + line[end:]
        lines[2 * (row - 1)] = line
    return "".join(lines).encode(codec)


def _is_written_in(data: bytes, codec: str) -> bool:
    """Whether the first section's bracket is a whole character of this codec."""
    bracket = "[".encode(codec)
    return (at := data.find(b"[") - bracket.index(b"[")) % len(bracket) == 0 and data[at:].startswith(bracket)
