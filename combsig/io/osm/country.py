"""The side of the road that traffic keeps to at a place. An extract seldom says, so the country decides."""

from importlib.resources import files
from typing import Literal

from combsig.io.extras import require

Side = Literal["left", "right"]

_KEEP_LEFT = """
    AG AI AU BB BD BM BN BS BT BW CC CK CX CY DM FJ FK GB GD GG GY HK ID IE IM IN JE JM JP KE KI KN KY LC LK LS MO MS
    MT MU MV MW MY MZ NA NF NP NR NU NZ PG PK PN SB SC SG SH SR SZ TC TH TK TL TO TT TV TZ UG VC VG VI WS ZA ZM ZW
"""


def country_at(longitude: float, latitude: float) -> str | None:
    """The ISO 3166 code of the country, by way of its time zone; None at sea."""
    zone = require("tzfpy", "osm").get_tz(longitude, latitude)
    if zone == "Asia/Bangkok" and (longitude > 105.7 or (longitude > 102 and latitude > 18.5)):
        return "VN"  # northern Vietnam shares Thailand's zone
    table = files(require("tzdata", "osm")).joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return next((row[0] for row in rows if row[2] == zone), None)


def driving_side_in(country: str | None) -> Side:
    return "left" if country in _KEEP_LEFT.split() else "right"
