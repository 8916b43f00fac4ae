"""The settings of DTALite and path4gmns, whose sections are tables that other versions keep in files of their own."""

import re
from collections import defaultdict
from pathlib import Path

import pandas as pd
import yaml

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes, find_file, from_file
from combsig.io.tables import header_key, read_rows
from combsig.io.text import read_text

_SECTIONS = {
    "assignment": "settings",
    "agent": "mode_type",
    "agent_type": "mode_type",
    "mode_type": "mode_type",
    "demand_period": "demand_period",
    "demand_file": "demand_file_list",
    "demand_file_list": "demand_file_list",
    "link_type": "link_type",
}
_HARMLESS = re.compile(r"log|user_equilibrium|simulation|\w*output\w*")

_Sections = dict[str, list[dict[str, str]]]


def settings_sections(folder: Path, notes: Notes) -> dict[str, pd.DataFrame]:
    """The tables in settings.yml, or in a settings.csv that has [sections], by the names of their own files."""
    tables = {}
    for pattern, read in (("settings.csv", _csv_sections), ("settings.y*ml", _yaml_sections)):
        if (path := find_file(folder, pattern)) is None or not (sections := read(path)):
            continue
        names = {name: _SECTIONS.get(name.removesuffix("s")) for name in sections}
        unread = [name for name, rows in sections.items() if rows and not (names[name] or _HARMLESS.fullmatch(name))]
        notes.listing(unread, "section", f"Left out {{}} of {path.name}.", warn=True)
        found: _Sections = {"settings": []}
        found |= {table: sections[name] for name, table in names.items() if table}
        for table, rows in found.items():
            if rows or table not in tables:
                tables[table] = from_file(pd.DataFrame(rows, dtype=object).fillna(""), path.name, rows=False)
    return tables


def _csv_sections(path: Path) -> _Sections:
    """A section's name and headings share a row."""
    sections: _Sections = {}
    if re.search(r"^\W*\[\w+\]", read_text(path), re.M):
        headings: list[str] = []
        rows: list[dict[str, str]] = []
        for first, *cells in read_rows(path, expect=()).rows:
            if first.startswith("["):
                headings, rows = list(map(header_key, cells)), sections.setdefault(first.strip("[]").lower(), [])
            else:
                rows.append({name: cell for name, cell in zip(headings, cells, strict=False) if name})
    return sections


def _yaml_sections(path: Path) -> _Sections:
    try:
        # This loader makes only text, lists and mappings, so 0700_0800 stays as it is written.
        document = yaml.load(read_text(path), yaml.BaseLoader) or {}
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(Fault("This is not YAML", "Correct it.", path.name, mark and mark.line + 1)) from None
    if not isinstance(document, dict):
        raise InputError(Fault("It has no sections", "Correct it, or move it away.", path.name))
    sections: _Sections = defaultdict(list)
    for name, section in document.items():
        for entry in _entries(section):
            files = _entries(entry.get("demand"))  # listed under their period
            sections[header_key(name)].append(_cells({key: cell for key, cell in entry.items() if key != "demand"}))
            sections["demand_files"] += [_cells({"period": entry.get("period", "")} | file) for file in files]
    return sections


def _entries(section: object) -> list[dict[str, object]]:
    return [entry for entry in (section if isinstance(section, list) else [section]) if isinstance(entry, dict)]


def _cells(entry: dict[str, object]) -> dict[str, str]:
    """What is nested deeper is only marked as given, unless it is switched off."""
    off = [key for key, cell in entry.items() if isinstance(cell, dict) and cell.get("enable") in ("false", "False")]
    return {header_key(key): cell if isinstance(cell, str) else "..." for key, cell in entry.items() if key not in off}
