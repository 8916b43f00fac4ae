"""What becomes of each of TNTP's headers and columns."""

from combsig.formats._fields import Fields

NET_TAGS = Fields(
    "the network's <HEADERS>",
    "line",
    read="NUMBER OF ZONES, NUMBER OF LINKS, FIRST THRU NODE, TOLL FACTOR, DISTANCE FACTOR, ORIGINAL HEADER",
    harmless={"they only describe the file": "NUMBER OF NODES, END OF METADATA, LOCATION, NAME"},
)
LINK_COLUMNS = Fields(
    "the network's columns",
    "link",
    read="init_node, term_node, capacity, length, free_flow_time, b, power, toll, lanes",
    harmless={"the cost of a link does not depend on them": "speed, critical_speed, link_type"},
)
TRIP_TAGS = Fields(
    "the trips' <HEADERS>",
    "line",
    read="TOTAL OD FLOW, DEMAND MULTIPLIER, TOLL FACTOR, DISTANCE FACTOR",
    harmless={"they only describe the file": "NUMBER OF ZONES, END OF METADATA, LOCATION, NAME"},
)
FIELDS = [NET_TAGS, LINK_COLUMNS, TRIP_TAGS]
