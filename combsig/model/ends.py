"""The nodes at each link's ends: those that its columns name, else those that its line reaches."""

import numpy as np
from pyproj import CRS

from combsig.model.ground import in_metres
from combsig.model.labels import Array
from combsig.model.shapes import coordinates, line_ends
from combsig.model.sheet import Sheet
from combsig.model.wording import counted, either

_SAME_PLACE = 2e-4  # of the tolerance: a millimetre by default
_PLAIN_TOLERANCE = 1e-3  # of the network's width, at most, when the unit of the coordinates is unknown


def find_ends(links: Sheet, nodes: Sheet, crs: CRS | None, tolerance: float) -> None:
    """Give links `tail` and `head`: positions in `nodes`, or -1 after a fault."""
    drawn = dict(zip(("from_node", "to_node"), line_ends(links["geometry"]), strict=True))
    places = coordinates(nodes["geometry"])
    for end, column in (("tail", "from_node"), ("head", "to_node")):
        links[end] = links.find(column, nodes["node_id"], "node", nodes.file)
        unnamed = links.blank(column) & ~links.faulty("geometry")
        unplaced = unnamed & (np.isnan(drawn[column][:, 0]) | np.isnan(places).all())
        if unplaced.all() and column not in links.headings:
            problem = f"there is no column {column}, and no lines and points to find it from"
            links.fault(problem, "Add the column, or map it in model.toml.", column)
            continue
        links.refuse(unplaced, column, f"{column} is empty, and no line or point shows it", "Fill it in.")
        fix = "Join the parts, or give from_node and to_node."
        links.refuse(unnamed & links["gapped"], "geometry", "the line's parts do not touch", fix)
        if len(rows := np.flatnonzero(unnamed & ~unplaced & ~links["gapped"])):
            links[end][rows] = _snap(links.take(rows), column, drawn[column][rows], nodes, crs, tolerance)


def _snap(links: Sheet, column: str, xy: Array, nodes: Sheet, crs: CRS | None, tolerance: float) -> Array:
    from scipy.spatial import KDTree  # slow to import, and most models name their nodes

    places, ends = in_metres(coordinates(nodes["geometry"]), crs), in_metres(xy, crs)
    placed = np.flatnonzero(np.isfinite(places).all(axis=1))
    if not len(placed) or not np.isfinite(ends).all():
        links.fault("the coordinates lie outside their CRS", "Correct the CRS in model.toml.", "geometry")
        return np.full(len(links), -1)
    unit = "m" if crs else "units"
    if crs is None:
        tolerance = min(tolerance, _PLAIN_TOLERANCE * np.ptp(places[placed], axis=0).max())
    distances, found = KDTree(places[placed]).query(ends, k=2)
    (near, next_near), (node, rival) = distances.T, np.append(placed, -1)[found].T
    ids, end, exact = nodes["node_id"], "start" if column == "from_node" else "end", _SAME_PLACE * tolerance
    missed = near > tolerance
    tied = ~missed & (next_near <= np.minimum(2 * near + exact, tolerance))
    links.refuse(
        missed,
        column,
        lambda i: f"the line's {end} is {near[i]:,.6g} {unit} from the nearest node, {ids[node[i]]}",
        f"Move it to within {tolerance:.3g} {unit}, give {column}, or raise snap_tolerance under [defaults].",
    )
    links.refuse(
        tied,
        column,
        lambda i: f"the line's {end} could be at node {either(map(str, sorted(ids[[node[i], rival[i]]])))}",
        f"Give {column}, or merge the nodes.",
    )
    moved = ~missed & (near > exact)
    snapped = f"; {moved.sum():,} snapped, by up to {near[moved].max():.2g} {unit}" if moved.any() else ""
    rule = f"the node within {tolerance:.3g} {unit} of the line's {end}"
    links.note(f"{column} of {counted(len(links), 'link')} is {rule}{snapped}.")
    return np.where(missed | tied, -1, node)
