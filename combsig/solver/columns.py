"""What the result tables share."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from combsig.compiled import Flags, Floats
from combsig.junctions.performance import level_of_service


def as_frame(columns: dict[str, Any]) -> pd.DataFrame:
    """A table of these columns, in which an array of objects is text even if it is empty."""
    text = [name for name, values in columns.items() if isinstance(values, np.ndarray) and values.dtype == object]
    return pd.DataFrame(columns | {name: pd.Series(columns[name], dtype=str) for name in text}, copy=False)


def los_where(delay: Floats, signalled: Flags, held: Flags, overloaded: Flags | bool = False) -> NDArray[Any]:
    """The level of service where a junction holds traffic up, and elsewhere nothing."""
    return np.where(held, level_of_service(np.nan_to_num(delay), signalled, overloaded), "")
