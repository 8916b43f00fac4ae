"""GeoJSON. Python's own parser keeps every digit of an id, where GDAL may pass it through a float."""

import json
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig.io.limits import MOST_CELLS, MOST_FEATURES, check_count, too_deep
from combsig.io.text import read_decoded
from combsig.model.faults import Fault, InputError

_EXPORT_AGAIN = "Export the layer again from your GIS."


def parse_json(text: str, name: str, fix: str) -> Any:
    """The contents of a JSON file."""
    try:
        return json.loads(text, strict=False)
    except RecursionError:
        raise too_deep(name) from None
    except ValueError as error:
        raise InputError(Fault(f"This is not valid JSON, or it was cut off: {error}", fix, name)) from None


def read_geojson(path: Path, *, encoding: str | None, with_fid: bool) -> gpd.GeoDataFrame:
    """The features of a FeatureCollection. `attrs["crs"]` is the name of the CRS that it declares, if any."""
    text, guess = read_decoded(path, encoding=encoding)
    collection = parse_json(text, path.name, _EXPORT_AGAIN)
    features = _features(collection, path.name)
    records = [feature.get("properties") or {} for feature in features]
    names = [name for name in dict.fromkeys(name for record in records for name in record) if name != "geometry"]
    check_count(path.name, len(names) * len(records), MOST_CELLS, "cells")
    columns = {name: _column([record.get(name) for record in records]) for name in names}
    if any("id" in feature for feature in features):
        columns.setdefault("fid" if with_fid else "id", _column([feature.get("id") for feature in features]))
    layer = gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(_geometries(features, path.name)))
    layer.attrs = {"guess": guess, "crs": _declared_crs(collection)}
    return layer


def _features(collection: Any, name: str) -> list[dict[str, Any]]:
    if isinstance(collection, dict) and collection.get("type") == "Feature":
        collection = {"features": [collection]}
    features = collection.get("features") if isinstance(collection, dict) else None
    if not isinstance(features, list) or not all(map(_is_feature, features)):
        raise InputError(Fault("This is JSON, but not a GeoJSON FeatureCollection", _EXPORT_AGAIN, name))
    check_count(name, len(features), MOST_FEATURES, "features")
    return features


def _is_feature(feature: Any) -> bool:
    return isinstance(feature, dict) and isinstance(feature.get("properties") or {}, dict)


def _column(values: list[Any]) -> pd.Series:
    """Numbers where every value fits the type exactly, and otherwise text."""
    kinds = set(map(type, values)) - {type(None)}
    largest = max((abs(value) for value in values if type(value) is int), default=0)
    if kinds == {bool}:
        return pd.Series(values, dtype="boolean" if None in values else bool)
    if kinds == {int} and largest < 2**63:
        return pd.Series(pd.array(values, dtype="Int64") if None in values else values)
    if kinds and kinds <= {int, float} and largest < 2**53:
        return pd.Series(values, dtype=float)
    return pd.Series([_text(value) for value in values], dtype=object)


def _text(value: Any) -> str | None:
    if isinstance(value, list):
        return ";".join(_text(item) or "" if not isinstance(item, list) else json.dumps(item) for item in value)
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()  # JSON allows half a character
    return None if value is None else json.dumps(int(value) if isinstance(value, bool) else value)


def _geometries(features: list[dict[str, Any]], name: str) -> list[Any]:
    geometries, faults = [], []
    with np.errstate(invalid="ignore"):
        for row, feature in enumerate(features, start=1):
            try:
                geometries.append(_geometry(feature.get("geometry")))
            except (
                ArithmeticError,
                AttributeError,
                LookupError,
                RecursionError,
                TypeError,
                ValueError,
                shapely.errors.ShapelyError,
            ):
                faults.append(Fault("This feature's geometry is not valid GeoJSON", "Draw it again.", name, row))
    if faults:
        raise InputError(faults)
    return geometries


def _geometry(geometry: Any) -> Any:
    if not geometry:
        return None
    if geometry["type"] == "GeometryCollection":
        return shapely.GeometryCollection([_geometry(part) for part in geometry["geometries"]])
    coordinates = _flatten(geometry["coordinates"] or [])
    if geometry["type"] == "LineString" and len(coordinates) == 1:
        return None
    return shapely.geometry.shape({"type": geometry["type"], "coordinates": coordinates})


def _flatten(coordinates: list[Any]) -> list[Any]:
    """Drop heights and measures."""
    if coordinates and isinstance(coordinates[0], list):
        return [_flatten(part) for part in coordinates]
    return coordinates[:2]


def _declared_crs(collection: dict[str, Any]) -> str | None:
    crs = collection.get("crs")
    properties = crs.get("properties") if isinstance(crs, dict) else None
    if not isinstance(properties, dict):
        return crs if isinstance(crs, str) else None
    name = f"EPSG:{properties['code']}" if "code" in properties else properties.get("name")
    return name if isinstance(name, str) else None
