"""A table of traffic counts."""

from pathlib import Path

import pandas as pd

from combsig.io.columns import rename_columns, respell_columns
from combsig.io.tables import read_table
from combsig.planning.counts import COUNTS


def read_counts(source: str | Path | pd.DataFrame) -> pd.DataFrame:
    """Read counts from CSV or Excel. A data frame is taken as it is."""
    if isinstance(source, pd.DataFrame):
        return source
    table = read_table(source, expect=COUNTS.names, numbers=(), prefer="counts")
    return respell_columns(rename_columns(table, {}, COUNTS), COUNTS)
