"""Writes reference.md and templates/ from the schema and model.toml's keys: `python io/make_reference.py`."""

from pathlib import Path

import geopandas as gpd
import pandas as pd
import tomli_w

from combsig.io.model_toml import KEYS, ModelToml
from combsig.keywords import keywords_of
from combsig.model import schema as limits
from combsig.model.schema import CONSTANTS, LINKS, NODES, TABLES, allowed_range
from combsig.model.settings import Settings
from combsig.wording import either

HERE = Path(__file__).parent
LAYERS = {"links": "LineString", "nodes": "Point"}
TYPES = {"id": "id", "label": "label", "labels": "labels", "text": "text", "numbers": "numbers", "flag": "1 or 0"}

INTRODUCTION = """\
# Input reference

Every column that combsig reads. `make_reference.py` writes this page from the schema that checks your files.

- Headings may be in any case, and cut to a shapefile's ten characters. Other columns are kept and not used.
- Ids and labels are whole numbers or text. Where a cell holds several labels or numbers, `;` parts them.
- "When empty" holds for one empty cell as for a missing column.
- Units are those below, unless `model.toml` declares others.
"""
TWINS = """\
Each column from `name` on may have a twin ending `_ba`, such as `capacity_ba`, for the to-from direction of a
two-way row. Without one, both directions share the value, except that `stage` holds at `to_node` only."""


def table(headings, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def values(column):
    if column.type == "choice":
        return either(f"`{value}`" for value in dict.fromkeys(column.choices.values()))
    if column.type == "number":
        return f"{column.unit or 'number'}, {allowed_range(column)}"
    return TYPES[column.type] + (f", {column.unit}" if column.unit else "")


def when_empty(column):
    default = "" if column.default is None else f"{column.default:g}"
    return "**required**" if column.required else ", else ".join(filter(None, (column.absent, default)))


def section(schema):
    rows = [(f"`{c.name}`", c.meaning, values(c), when_empty(c)) for c in schema.columns]
    parts = [f"## {schema.name}", schema.meaning, table(("column", "meaning", "values", "when empty"), rows)]
    return "\n\n".join([*parts, TWINS] if schema is LINKS else parts)


def as_toml(keyword):
    """A key as it is written: a heading, or a name with its default if it has one."""
    if keyword.option.keys is not None:
        return f"[{keyword.name}]"
    default = getattr(Settings, keyword.name, None)
    return keyword.name if default is None else tomli_w.dumps({keyword.name: default}).strip()


def settings_section():
    of_model, of_files = (
        table(("key", "meaning"), [(f"`{as_toml(k)}`", k.option.help) for k in keywords.values() if k.name in KEYS])
        for keywords in map(keywords_of, (Settings, ModelToml))
    )
    files = "These say how to read the model's files, as [Files](../docs/files.md#modeltoml) explains."
    return "\n\n".join(["## settings", "Keys of `model.toml`, with their defaults.", of_model, files, of_files])


def limits_section():
    sizes = {f"rows of {name}": most for name, most in limits.MAX_ROWS.items()}
    sizes |= {
        "zones that have trips": limits.MAX_ZONES,
        "stages of one signal": limits.MAX_STAGES,
        "columns of one table": limits.MAX_COLUMNS,
        "characters in an id or label": limits.MAX_LABEL_LENGTH,
    }
    rows = [(what, f"{most:,}") for what, most in sizes.items()]
    return "## limits\n\nA larger model is refused.\n\n" + table(("what", "at most"), rows)


def settings_template():
    keys = [f"# {k.option.help}\n# {as_toml(k)}\n" for k in keywords_of(Settings).values() if k.option.keys is None]
    defaults = [
        c for schema in (CONSTANTS, NODES) for c in schema.columns if c.type == "number" and c.default is not None
    ]
    lines = [f"# {c.name} = {c.default:g}  # {c.meaning}{c.unit and f' ({c.unit})'}" for c in defaults]
    return "\n".join(
        ["# Every key is optional. Take the # off those that you change.\n", *keys, "[defaults]", *lines, ""]
    )


def text_files():
    """The contents of each text file, by its path from this folder."""
    sections = [*map(section, TABLES.values()), settings_section(), section(CONSTANTS), limits_section()]
    files = {"reference.md": "\n".join([INTRODUCTION, *(f"{text}\n" for text in sections)])}
    for name in ("demand", "stages", "turns", "conflicts", "departure_times"):
        files[f"templates/{name}.csv"] = ",".join(TABLES[name].names) + "\n"
    return files | {"templates/model.toml": settings_template()}


def layer_fields(schema):
    """The dtype of each field of a blank layer."""
    dtypes = {c.name: {"number": float, "flag": "int32"}.get(c.type, object) for c in schema.columns}
    return dtypes | ({"stage_ba": object} if schema is LINKS else {})


def main():
    (HERE / "templates").mkdir(exist_ok=True)
    for name, text in text_files().items():
        (HERE / name).write_text(text, encoding="utf-8")
    for name, shape in LAYERS.items():
        columns = {column: pd.Series(dtype=dtype) for column, dtype in layer_fields(TABLES[name]).items()}
        path = HERE / "templates" / f"{name}.gpkg"
        path.unlink(missing_ok=True)
        gpd.GeoDataFrame(columns, geometry=[], crs="EPSG:4326").to_file(path, geometry_type=shape)


if __name__ == "__main__":
    main()
