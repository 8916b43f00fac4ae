"""A signal plan as a table: the stages.csv of a model or of results."""

from pathlib import Path

import pandas as pd

from combsig.io.columns import rename_columns, respell_columns
from combsig.io.tables import read_table
from combsig.model.schema import STAGES


def read_plan(path: str | Path) -> pd.DataFrame:
    """Read rows of node_id, stage, green_s and cycle_s, for `Model.with_plan`. A folder stands for its stages.csv."""
    path = Path(path)
    table = read_table(path / "stages.csv" if path.is_dir() else path, expect=STAGES.names, numbers=(), prefer="stages")
    # Results name their units, and a plan's greens only add up with the lost times that they were set for.
    mapping = {"lost_time": "lost_time_s"} if "lost_time_s" in table and "lost_time" not in table else {}
    return respell_columns(rename_columns(table, mapping, STAGES), STAGES)
