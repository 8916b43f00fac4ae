"""What becomes of each tag of a road, of a node on it, and of a turn restriction."""

from combsig.formats._fields import Fields, split

ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific first


def _each_way(keys: str) -> str:
    return ", ".join(key + way for key in split(keys) for way in ("", ":forward", ":backward"))


_ACCESS = ", ".join(ACCESS_KEYS)
_BY_LANE = ", ".join(f"{key}:lanes" for key in (*ACCESS_KEYS, "turn", "bus", "psv", "hov", "taxi", "bicycle"))
_SIZES = "maxwidth, maxwidth:physical, maxheight, maxheight:physical"
_PART_TIME = "part-time closures, one-way rules, lanes and limits"

_RECORD_KEEPING = (
    "source, source:*, source_ref*, *:source, note, note:*, *:note, fixme, fixme:*, todo, comment, description*, "
    "check_date*, survey*, created_by, attribution, import*, odbl*, history, start_date*, *wikidata, *wikipedia, "
    "wikimedia_commons, image, mapillary*, panoramax*, url, website, operator*, owner*, addr:*, is_in*, postal_code, "
    "tiger:*, nhs, gnis:*, massgis:*, nvdb*, yh:*, ksj2:*, heritage*, historic*, proposed*, planned*, was:*, old_*, "
    "disused:*, abandoned*, removed:*, razed*, not:*"
)
_OTHER_USERS = (
    "foot, foot:*, bicycle, bicycle:*, *:bicycle, *bicycle*:conditional, horse, dog, ski, snowmobile, moped*, mofa*, "
    "motorcycle*, agricultural, emergency, disabled, wheelchair, bus, psv, taxi, tourist_bus, coach, tram, trolley*"
)

WAYS = Fields(
    "the tags of roads",
    "way",
    read=f"highway, area, name, ref, junction, bridge, tunnel, layer, driving_side, priority_road, hov, impassable, "
    f"status, {_SIZES}, oneway, oneway:motorcar, oneway:motor_vehicle, oneway:vehicle, lanes:both_ways, busway, "
    "busway:both, busway:left, busway:right, maxspeed:type, zone:maxspeed, source:maxspeed, zone:traffic, "
    + _each_way(
        f"{_ACCESS}, maxspeed, maxspeed:motorcar, maxspeed:lanes, maxspeed:advisory, lanes, lanes:bus, lanes:psv, "
        f"lanes:hov, {_BY_LANE}, red_turn:right, red_turn:left"
    ),
    unread={
        _PART_TIME: "access*:conditional, motor*:conditional, vehicle*:conditional, oneway*:conditional, "
        "lanes*:conditional, *:lanes*:conditional, maxspeed*:conditional, hov*:conditional, lanes:reversible, "
        "busway:opening_hours, opening_hours, seasonal, winter_road, day_on, day_off, hour_on, hour_off, temporary:*",
        "tolls, and which lorries may pass": "toll, toll:*, charge, hgv, hgv:*, goods, goods:*, maxweight*, "
        "maxaxleload*, maxlength*, maxwidth:*, maxheight:*, maxspeed:hgv*, oneway:hgv",
        "a speed or capacity below the road's usual one": "surface, smoothness, tracktype, traffic_calming, ford, "
        "narrow, priority, maxspeed:practical, maxspeed:variable, bicycle_road, cyclestreet, living_street, barrier, "
        "speed_kph, travel_time",
    },
    neutral={
        "surface": "asphalt, concrete, concrete:plates, concrete:lanes, paved, paving_stones, sett, chipseal, metal, "
        "bricks, brick",
        "smoothness": "excellent, good, intermediate",
        "tracktype": "grade1",
        "hgv": "yes, designated",
        "goods": "yes, designated",
        **dict.fromkeys(
            split("toll, traffic_calming, ford, narrow, seasonal, maxspeed:variable, bicycle_road, cyclestreet"), "no"
        ),
    },
    harmless={
        "they keep records": _RECORD_KEEPING,
        "they name or signpost the road": "name:*, name_*, *_name, *_name:*, noname, ref:*, *_ref, *_ref:*, "
        "destination*, junction:*, bridge:*, tunnel:*, network, designation, official_*, traffic_sign*, "
        "hgv:national_network, hgv:state_network, maxweight:signed, maxheight:signed",
        "they are for other road users": f"{_OTHER_USERS}, hazmat*, sidewalk*, footway*, cycleway*, segregated, lcn, "
        "rcn, ncn, cycle_network, oneway:bus, oneway:psv, oneway:taxi, oneway:moped*, oneway:mofa, oneway:foot, "
        "maxspeed:bus, hov:minimum, motor_vehicle:electric, railway, embedded_rails*, electrified, gauge",
        "the class, limit and lanes stand for them": "service, width*, est_width, incline, shoulder*, verge*, kerb*, "
        "parking:*, parking:*:conditional, lane_markings, centre_turn_lane, turn:lanes:both_ways, change*, "
        "overtaking*, placement*, minspeed*, motorroad, expressway, dual_carriageway, divider, access_control, "
        "internal_intersection, noexit, abutters, side_road, frontage_road, construction, hazard",
        "they describe the surroundings": "lit, lit:*, covered, embankment, cutting, level, location, landuse, "
        "intermittent, flood_prone, winter_service*, surface:*, smoothness:*, man_made",
    },
)

NODES = Fields(
    "the tags of nodes on roads",
    "node",
    read=f"highway, barrier, locked, kerb, {_ACCESS}, {_SIZES}, crossing, crossing:signals, traffic_signals, "
    "traffic_signals:direction, direction, stop, stop:direction, give_way:direction, traffic_sign:direction, "
    "traffic_sign, traffic_sign:forward, traffic_sign:backward, red_turn:right, red_turn:left",
    unread={
        _PART_TIME: "access*:conditional, motor*:conditional, vehicle*:conditional, locked:conditional, "
        "opening_hours, traffic_signals:operating_times",
        "delays at level crossings, humps, fords and tolls, and which lorries may pass": "railway, traffic_calming, "
        "ford, toll, charge, hgv, maxweight, maxlength",
    },
    neutral={"railway": "tram_crossing, tram_level_crossing, tram_stop, switch, crossing", "traffic_calming": "no"},
    harmless={
        "they keep records": _RECORD_KEEPING,
        "they name the place": "name, name:*, *_name, ref, ref:*, noref, exit_to*, junction, junction:*, ele, ele:*",
        "they are for other road users": f"{_OTHER_USERS}, access:delivery, crossing:*, crossing_ref, tactile_paving, "
        "button_operated, supervised, flashing_lights, segregated, cycleway*, traffic_signals:*, red_turn:*, "
        "public_transport, kerb:*",
        "the road's own tag gives the limit that a sign shows": "maxspeed, maxspeed:*",
        "they describe the equipment": "railway:*, bollard, lift_gate:type, material, colour, height, width, lit, "
        "surface, man_made, type, noexit, turning_circle, entrance, layer, level, staffed",
    },
)

RESTRICTIONS = Fields(
    "the tags of turn restrictions",
    "relation",
    read="type, restriction, restriction:*, except, day_on, day_off, hour_on, hour_off, time",
    harmless={"they keep records or describe the sign": f"{_RECORD_KEEPING}, name, implicit, traffic_sign"},
)

FIELDS = [WAYS, NODES, RESTRICTIONS]
