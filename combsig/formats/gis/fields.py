"""What becomes of a layer's columns. The mappings say which are read; these lists speak for the rest."""

import tomllib
from collections.abc import Iterator
from pathlib import Path

from combsig.formats._fields import Fields

_BOOKKEEPING = {
    "the GIS's own records": "fid, ogc_fid, objectid*, oid, gid, globalid, uuid, shape_*, shape*length*, created*, "
    "last_edi*, edit*, update*, source, index, wkt*",
    "ids and labels": "id, id_*, *_id, no, nr, code, key, osmid, ref, *name*, label, alias, street, street_type, "
    "st_type, fetype, location, intersection, note*, comment*, desc*",
    "where it lies, and who looks after it": "x, y, z, *coord, *koord, p_x, p_y, point_?, lon, lat, longitude, "
    "latitude, elev*, zip*, postcode, county*, city, state, district, ward, jurisdict*, owner*, contact, maint*",
}
_RESULTS = {
    "another model's results": "vol*, *_vol*, ??_flow*, tot_flow*, flow_??, v_?, v?_?, vt_?, vc*, *voc, *vmt*, *vht*, "
    "vdt*, time_?, cspd*, tcur*, timau, timeau, bel*, takt*, vakt*",
}

LINK_COLUMNS = Fields(
    "links",
    "link",
    harmless={
        **_BOOKKEEPING,
        **_RESULTS,
        "addresses and mileposts": "l_from, l_to, r_from, r_to, ?_?_add*, *addr*, poten*, bmp, emp, pr",
        "the lines and their nodes say it": "r_no, r_nr, r_fromno*, r_tonode*, r_vonkno*, r_nachkn*, reversed, "
        "bridge, tunnel, layer",
        "not about cars": "walk*, *walktime, ped*, ped_phb, bike*, cycleway*, sidewalk*, foot, bicycle, t_putsy*",
    },
    unread={
        "speeds or times": "*speed*, *spd*, *ffs, *time*, *v0*, t0*, r_t0*, *mph*, *kph*",
        "capacities": "*cap*, kap*, r_kap*",
        "lanes": "*lane*, width",
        "lengths": "length*, r_length, distance, miles",
        "the directions of travel": "dir, direction, *oneway*, one_way, twoway, two_way, rev, *_dir",
        "who may use a link": "*tsysset, modes, access, motor*, service, hov*, use, *_phb, prohib*, restrict*, "
        "truck*, status, mode_id",
        "tolls": "*toll*, *maut*",
        "road classes": "*class*, *type*, *func*, nfc, fc, lc, r_lc, majorroad, highway, junction",
        "delay functions, or what they use": "vdf*, data?, ul?, *alpha*, *beta*",
        "counts (give them in a counts file)": "*count, count, count_*, counts, *aadt*, *aawdt*, adt, screenl*",
        "which lines join": "from*node*, to*node*, fnode*, tnode*, anode, bnode, a, b, u, v",
        "fixed flows": "volad, *preload*, addval*",
    },
)
NODE_COLUMNS = Fields(
    "nodes",
    "node",
    harmless={
        **_BOOKKEEPING,
        **_RESULTS,
        "the links say it": "modes, link_types, street_count, intersecting*, numlinks",
        "not about cars": "park_ride",
    },
    unread={
        "the kind of junction": "*control*, *signal*, highway, *type*, *stop*",
        "turn bans and penalties": "isinters*, *turn*",
        "delays or capacities at junctions": "t0*, cap*, *delay*, data?, ui?",
        "zones": "*zone*, *taz*, *centroid*",
    },
)
CONNECTOR_COLUMNS = Fields(
    "connectors",
    "connector",
    harmless={
        **_BOOKKEEPING,
        **_RESULTS,
        "the other direction's row says it": "r_zoneno, r_nodeno, r_direct*, r_beznr, r_knotnr, r_richtung",
        "every connector is alike": "typeno, r_typeno, typnr, r_typnr",
    },
    unread={"the shares of a zone's trips": "*weight*, *gewicht*", "times": "*t0*, *v0*", "capacities": "*cap*"},
)
SIGNAL_COLUMNS = Fields(
    "signal points",
    "point",
    harmless=_BOOKKEEPING,
    unread={
        "timings": "*cycle*, *offset*, *phas*, *green*, *split*, *timing*, *plan*, *stage*, *coordinat*",
        "which points are working junction signals": "*type*, *status*, *class*, highway, crossing, active, *control*",
    },
)


def _mapped() -> Iterator[Fields]:
    """What each mapping reads. They lie beside the package in a checkout."""
    package = Path(__file__).resolve().parents[2]
    for root in (package / "bundled", package.parent):
        if paths := sorted(root.glob("io/mappings/*.toml")):
            break
    for path in paths:
        mapping = tomllib.loads(path.read_text(encoding="utf-8"))
        for table, columns in mapping["columns"].items():
            names = [name for given in columns.values() for name in ([given] if isinstance(given, str) else given)]
            chosen_by = mapping.get("keep", ()) if table == "links" else ()
            yield Fields(f"{path.stem} {table}", read=", ".join(filter(None, [*names, *chosen_by])))


FIELDS = [*_mapped(), LINK_COLUMNS, NODE_COLUMNS, CONNECTOR_COLUMNS, SIGNAL_COLUMNS]
