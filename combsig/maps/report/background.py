"""The background map that a reader of the report may switch on."""

import re
from typing import NamedTuple

from combsig.model.faults import Fault, InputError

OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"


class Background(NamedTuple):
    """`origin` is the only place that the page's security policy lets it load anything from."""

    url: str
    origin: str
    host: str
    credit: str


def background_at(url: str) -> Background:
    address = re.fullmatch(r"(https?://([A-Za-z0-9.-]+)(?::\d+)?)/\S*", url)
    if not address or not all(f"{{{part}}}" in url.lower() for part in "zxy"):
        fix = f"Give the address of its tiles with {{z}}, {{x}} and {{y}} in it, as {OPENSTREETMAP}."
        raise InputError(Fault(f"The background {url!r} is not a tile server's address", fix))
    origin, host = address.groups()
    return Background(url, origin, host, "© OpenStreetMap contributors" if url == OPENSTREETMAP else f"Map: {host}")
