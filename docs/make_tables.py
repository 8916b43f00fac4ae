"""Rewrites the docs' generated tables: `python docs/make_tables.py`.

A table goes under a line that names its declaration: `<!-- options: SolveOptions -->` for one in combsig/options.py, or
`<!-- fields: gmns -->` for a format's `FIELDS`.
"""

import re
from pathlib import Path

from combsig import formats, options
from combsig.formats._fields import split
from combsig.keywords import keywords_of

MARKED_TABLE = re.compile(r"^(<!-- (options|fields): (\w+) -->\n)(\n?(\|.*\n)+)?", re.MULTILINE)


def row(keyword):
    option, flag = keyword.option, keyword.flag
    if bool in keyword.kinds:
        flag, values = (flag.replace("--", "--no-") if option.default else flag), ""
    elif keyword.choices:
        values = ", ".join(f"`{choice}`" for choice in keyword.choices)
    else:
        values = keyword.allowed
    default = f"`{option.default}`" if keyword.choices else keyword.default_text
    if option.default is True:
        default = f"{keyword.name} on"
    return f"| `{flag}` | {values} | {default} | {option.help} |\n"


def table(declaration):
    rows = map(row, keywords_of(getattr(options, declaration)).values())
    return "".join(["| flag | values | default | meaning |\n|---|---|---|---|\n", *rows])


def fields_table(name):
    lines = ["| in | fields | what becomes of them |\n|---|---|---|\n"]
    for fields in getattr(formats.load(name), "FIELDS", ()):
        groups = [
            (fields.read, "read"),
            *((names, f"**a warning**: would set {effect}") for effect, names in fields.unread.items()),
            *((names, f"not needed: {why}") for why, names in fields.harmless.items()),
        ]
        record = fields.record.replace("<", "&lt;")
        for names, fate in groups:
            if names:
                lines.append(f"| {record} | {', '.join(f'`{one}`' for one in split(names))} | {fate} |\n")
                record = ""
    return "".join(lines)


def current(text):
    """A page, with each marked table as the declarations now have it."""
    makers = {"options": table, "fields": fields_table}
    return MARKED_TABLE.sub(lambda marked: f"{marked[1]}\n{makers[marked[2]](marked[3])}", text)


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(current(page.read_text(encoding="utf-8")), encoding="utf-8")
