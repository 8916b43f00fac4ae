"""Tables as plain arrays, and back. pandas often takes longer to hand a column over than numpy takes to use it."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from combsig.model.labels import Array

TEXT = pd.Series(dtype=str).dtype  # plain objects before pandas 3


def stored_columns(table: pd.DataFrame) -> dict[Any, Any]:
    """Each column as the array that pandas holds. They are not copies, and must only be read."""
    quickly = getattr(table, "_iter_column_arrays", None)  # it is no part of what pandas promises
    arrays = quickly() if quickly else (column.array for _, column in table.items())
    return dict(zip(table.columns.tolist(), arrays, strict=True))


def column_values(table: pd.DataFrame, *names: str) -> list[Array]:
    """These columns as numpy arrays, which must only be read."""
    stored = stored_columns(table)
    return [np.asarray(stored[name]) for name in names]


def as_frame(columns: dict[str, Any]) -> pd.DataFrame:
    """A table of these columns, in which an array of objects is text even if it is empty."""
    text = [name for name, values in columns.items() if isinstance(values, np.ndarray) and values.dtype == object]
    return pd.DataFrame(columns | {name: pd.array(columns[name], TEXT, copy=False) for name in text}, copy=False)


def as_geoframe(columns: dict[str, Any]) -> gpd.GeoDataFrame:
    """`as_frame`, of columns that include `geometry`."""
    return gpd.GeoDataFrame(as_frame(columns), copy=False)
