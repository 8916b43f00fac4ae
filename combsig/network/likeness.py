"""Whether a changed model has the junctions of its base, which then need not be laid out again."""

from dataclasses import replace

import numpy as np

from combsig.model.in_place import edited_columns
from combsig.model.schema import TABLES
from combsig.network.conflicts import ranked_alike
from combsig.network.streets import Streets

# The columns that turns, conflicts and lane groups do not follow, or only as `ranked_alike` tests. Any other counts.
_BESIDE_THE_POINT = {
    "links": {"name", "capacity", "fftime", "speed", "alpha", "beta", "toll", "background", "barred"},
    "nodes": {"name", "zone_id", "locked", "inferred"},
    "stages": set(TABLES["stages"].names) - {"node_id", "stage"},
    "turns": set(),
    "conflicts": set(),
}


def junctions_alike(streets: Streets, other: Streets) -> bool:
    """Whether the two have the same turns, conflicts and lane groups, under the same numbers. Timings may differ."""
    ours, theirs = streets.model, other.model
    if streets.every_turn or other.every_turn or not np.array_equal(streets.link_row, other.link_row):
        return False
    return (
        replace(ours.settings, name=theirs.settings.name) == theirs.settings
        and not any(
            edited_columns(getattr(ours, name), theirs._checked[name], {*TABLES[name].names, "geometry"} - ignored)
            for name, ignored in _BESIDE_THE_POINT.items()
        )
        and ranked_alike(streets, other)
    )
