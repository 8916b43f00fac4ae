"""The traffic counts that a source brings, which an import keeps in the `count` column of links and turns."""

from pathlib import Path

import pandas as pd

from combsig.io.tables import write_table
from combsig.model.model import Model

_KEYS = {"links": ["link_id", "from_node"], "turns": ["node_id", "from_link", "to_link"]}


def write_counts(model: Model, path: Path) -> int:
    """Write a counts file if the model has any counts, and say how many."""
    tables = ((getattr(model, name), keys) for name, keys in _KEYS.items())
    found = [table[[*keys, "count"]].dropna().astype(object) for table, keys in tables if "count" in table]
    if not any(map(len, found)):
        return 0
    counts = pd.concat(filter(len, found))
    write_table(counts[[*counts.columns.drop("count"), "count"]], path)
    return len(counts)
