"""TOML files, with faults that name the line or the key."""

import re
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from combsig.io.limits import MOST_NESTING, MOST_SETTINGS_BYTES, too_deep
from combsig.io.text import read_decoded
from combsig.model.faults import Fault, InputError
from combsig.model.wording import suggestion_or_choices

# Python's parser takes quadratic time and memory over a key of very many parts.
_LONG_KEY = re.compile(rf"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MOST_NESTING}}}""", re.M)


def read_toml(path: str | Path) -> dict[str, Any]:
    """The contents of a TOML file in any encoding."""
    path = Path(path)
    text = read_decoded(path, most=MOST_SETTINGS_BYTES).text
    if _LONG_KEY.search(text):
        raise too_deep(path.name)
    try:
        contents = tomllib.loads(text)
    except RecursionError:
        raise too_deep(path.name) from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        fix = "Write key = value, with text in straight quotes, decimals with a point and / in paths."
        raise InputError(Fault(f"This is not valid TOML: {error}", fix, path.name, line and int(line[1]))) from None
    if _is_too_deep(contents):
        raise too_deep(path.name)
    return contents


def unknown_keys(given: Iterable[str], known: Collection[str], file: str, section: str = "") -> list[Fault]:
    """A fault for each key that is not known, suggesting the nearest that is."""
    place = f" in [{section}]" if section else ""
    return [
        Fault(f"Unknown key {key!r}{place}", suggestion_or_choices(key, known), file)
        for key in given
        if key not in known
    ]


def _is_too_deep(contents: object) -> bool:
    level = [contents]
    for _ in range(MOST_NESTING):
        groups = [item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)]
        level = [item for group in groups for item in group]
    return bool(level)
