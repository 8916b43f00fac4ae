"""Rewrites the docs' tables of options from combsig/options.py: `python docs/make_tables.py`.

A table goes under a line such as `<!-- options: SolveOptions -->`, which names its declaration.
"""

import re
from pathlib import Path

from combsig import options
from combsig.keywords import keywords_of

MARKED_TABLE = re.compile(r"^(<!-- options: (\w+) -->\n)(\n?(\|.*\n)+)?", re.MULTILINE)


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


def current(text):
    """A page, with each marked table as the declarations now have it."""
    return MARKED_TABLE.sub(lambda marked: f"{marked[1]}\n{table(marked[2])}", text)


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(current(page.read_text(encoding="utf-8")), encoding="utf-8")
