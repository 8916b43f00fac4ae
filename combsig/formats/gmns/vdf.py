"""What DTALite and its relatives add to link.csv: delay curves by period, tolls by mode, and defaults by link type."""

import re

import numpy as np
import pandas as pd

from combsig.formats._common import Notes
from combsig.formats.gmns.periods import DemandPeriod
from combsig.formats.gmns.tables import Tables, first_text


def with_link_types(table: pd.DataFrame, tables: Tables, notes: Notes) -> pd.DataFrame:
    """The links with the usual names of their columns, and with what they lack filled in from their type."""
    types = tables["link_type"].drop_duplicates("link_type").set_index("link_type")
    key = table["link_type"].where(table["link_type"].isin(types.index), table["facility_type"])
    typed = types.reindex(key).set_axis(table.index)
    notes.counting(key.isin(types.index).sum(), "link", f"{types.attrs['file']} fills in what is missing for {{}}.")
    named = first_text(
        table.assign(typed=typed["link_type_name"].fillna("")), "facility_type", "link_type_name", "typed"
    )
    worded = table["link_type"].where(table["link_type"].map(lambda name: name[:1].isalpha()), "")
    return table.assign(
        facility_type=named.mask(named == "", worded).mask(typed["type_code"] == "c", "connector"),
        lanes=table["lanes"].fillna(typed["lanes"]),
        capacity=table["lane_capacity"].fillna(table["capacity"]).fillna(typed["lane_capacity"]),
        type_alpha=typed["alpha"],
        type_beta=typed["beta"],
    )


def vdf_values(table: pd.DataFrame, period: DemandPeriod, classes: list[str], notes: Notes) -> pd.DataFrame:
    """Each link's `fftt` (min), hourly `cap` of all lanes, `alpha`, `beta`, `plf` and `toll`, or NaN."""

    def given(*names: str) -> pd.Series:
        cells = table.reindex(columns=[name + end for name in names for end in (period.number, "")]).astype(float)
        return cells.bfill(axis=1).iloc[:, 0]

    vdf = pd.DataFrame({name: given(f"vdf_{name}") for name in ("fftt", "cap", "alpha", "beta", "plf")})
    periods = {found[2] for name in table.columns if (found := re.fullmatch(r"vdf_(fftt|cap|alpha|beta)(\d+)", name))}
    if period.number not in periods or not period.name:
        text = f"The VDF columns of period {period.number} are used, and not those of {{}}."
        notes.listing(sorted(periods - {period.number}), "other period", text, warn=True)
    for name, column in (("fftt", "length and free_speed"), ("cap", "capacity and lanes")):
        vdf[name] = vdf[name] if (vdf[name] > 0).any() else np.nan  # a column of zeros is a blank one
        notes.counting(vdf[name].count(), "link", f"VDF_{name} takes the place of {column} for {{}}.")
    common = given("vdf_toll").fillna(table["toll"]).fillna(table["cost"])
    modes = ["auto" if name == "all" else name.lower() for name in classes]
    tolls = pd.concat([given(f"toll_{mode}", f"vdf_toll{mode}").fillna(common) for mode in modes], axis=1).fillna(0)
    text = f"Tolls differ by class on {{}}, where all pay that of {modes[0]}."
    notes.listing(table["link_id"][tolls.max(axis=1) > tolls.min(axis=1)], "link", text, warn=True)
    return vdf.assign(
        cap=vdf["cap"].where(vdf["cap"] > 0) / period.hours,
        plf=vdf["plf"].where(vdf["plf"] > 0),
        alpha=vdf["alpha"].fillna(table["type_alpha"]),
        beta=vdf["beta"].fillna(table["type_beta"]),
        toll=tolls.iloc[:, 0].where((tolls.iloc[:, 0] != 0) | common.notna()),
    )
