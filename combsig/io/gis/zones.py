"""Which nodes of another program's network are its zones."""

import numpy as np
import pandas as pd

from combsig.io.gis.mapping import Mapping
from combsig.io.sources import Notes
from combsig.io.units import as_numbers
from combsig.model.labels import as_labels


def mark_zones(
    links: pd.DataFrame, nodes: pd.DataFrame, mapping: Mapping, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Set `zone_id`; for centroids, also `through` and their links' `kind`. Nodes that no link reaches are dropped."""
    ids = as_labels(nodes["node_id"])
    reached = ids.isin([*links["from_node"], *links["to_node"]])
    zones = as_labels(nodes["zone_id"]) if "zone_id" in nodes else pd.Series("", nodes.index)
    if (zones == "0").sum() > 1:
        zones = zones.mask(zones == "0", "")
    if "is_zone" in nodes:
        zones = ids.where(as_labels(nodes["is_zone"]).str.lower().isin(["1", "true", "yes", "y", "t"]), "")
    elif mapping.last_zone is not None and (zones == "").all():
        last = mapping.last_zone if isinstance(mapping.last_zone, int) else _last_zone(links, notes)
        zones = ids.where(as_numbers(ids) <= last, "")
    notes.listing(zones[~reached & (zones != "")], "zone", "Left out {} that no link reaches.")
    notes.counting((~reached & (zones == "")).sum(), "node", "Left out {} that no link reaches.")
    nodes = nodes.drop(columns="is_zone", errors="ignore").assign(zone_id=zones.to_numpy())[reached.to_numpy()]
    if mapping.centroids and (centroids := set(ids[reached & (zones != "")])):
        if "through" not in nodes:
            nodes = nodes.assign(through=nodes["zone_id"].to_numpy() == "")
        connector = links["from_node"].isin(centroids) | links["to_node"].isin(centroids)
        links = links.assign(kind=links["kind"].mask(connector, "connector"))
        notes.counting(len(centroids), "centroid", f"Zones are the {{}}, with {connector.sum():,} connectors.")
    return links, nodes


def _last_zone(links: pd.DataFrame, notes: Notes) -> float:
    """Centroids are numbered first and are not joined to each other. They end at the widest gap in such numbers."""
    ends = np.column_stack([as_numbers(links[end]) for end in ("from_node", "to_node")])
    if np.isnan(ends).any():
        return -np.inf
    first_joined = ends.max(axis=1).min()
    ids = np.unique(ends[ends <= first_joined])
    gaps = np.diff(ids)
    if len(gaps) < 2 or gaps.argmax() == 0 or gaps.max() == 1:
        notes.append("The node numbers do not show where the zones end. If there are zones, give --last-zone.")
        return -np.inf
    last = float(ids[gaps.argmax()])
    notes.append(f"The zones are taken to be the nodes up to {last:.0f}, where the numbering jumps (--last-zone).")
    return last
