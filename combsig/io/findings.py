"""A study's findings as a folder: tables, layers for GIS, a summary and pictures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from combsig.io.layers import write_layer
from combsig.io.results_folder import write_json
from combsig.io.tables import write_table
from combsig.model.results import FORMAT_VERSION
from combsig.version import __version__


def write_findings(folder: Path, name: str, tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> None:
    """Write each table as CSV into a scratch folder, those with places also into NAME.gpkg, and summary.json."""
    folder.mkdir(exist_ok=True)
    for stem, table in tables.items():
        write_table(table, folder / f"{stem}.csv")
        if isinstance(table, gpd.GeoDataFrame):
            _write_layers(table[table.geometry.notna()], folder / f"{name}.gpkg", stem)
    about = {"contents": name, "version": __version__, "format_version": FORMAT_VERSION}
    write_json({**summary, **about}, folder / "summary.json")


def _write_layers(table: gpd.GeoDataFrame, path: Path, name: str) -> None:
    """A layer holds one kind of shape."""
    kinds = table.geom_type
    for kind in kinds.unique():
        ending = "" if kinds.nunique() == 1 else "_points" if kind == "Point" else "_lines"
        write_layer(table[kinds == kind], path, name + ending)


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, contents in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(contents)
