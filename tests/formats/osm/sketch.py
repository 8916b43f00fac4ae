"""Small OpenStreetMap files, drawn in metres."""

import math
from xml.sax.saxutils import quoteattr

import combsig

BERLIN, LEEDS = (13.4, 52.5), (-1.55, 53.8)
SIGNAL = {"highway": "traffic_signals"}


def _tags(tags):
    return "".join(f"<tag k={quoteattr(k.replace('__', ':'))} v={quoteattr(str(v))}/>" for k, v in tags.items())


class Sketch:
    """Nodes are named by their (x, y), so ways that share a point are joined. In tags, `__` stands for a colon."""

    def __init__(self, folder, origin=BERLIN):
        self.path, self.origin = folder / "sketch.osm", origin
        self.ids, self.node_tags, self.ways, self.relations = {}, {}, [], []

    def node(self, point, **tags):
        self.node_tags.setdefault(point, {}).update(tags)
        return self.ids.setdefault(point, 10_000_000_001 + len(self.ids))

    def way(self, *points, **tags):
        nodes = "".join(f'<nd ref="{self.node(point)}"/>' for point in points)
        self.ways.append(f'<way id="{len(self.ways) + 1}">{nodes}{_tags({"highway": "secondary"} | tags)}</way>')
        return len(self.ways)

    def restrict(self, rule, first, via, last, **tags):
        middle = [("node", self.node(via), "via")] if isinstance(via, tuple) else [("way", way, "via") for way in via]
        members = [("way", first, "from"), *middle, ("way", last, "to")]
        text = "".join(f'<member type="{kind}" ref="{ref}" role="{role}"/>' for kind, ref, role in members)
        tags = {"type": "restriction"} | ({"restriction": rule} if rule else {}) | tags
        self.relations.append(f'<relation id="{len(self.relations) + 1}">{text}{_tags(tags)}</relation>')

    def degrees(self, point):
        lon, lat = self.origin
        return lon + point[0] / (111_550 * math.cos(math.radians(lat))), lat + point[1] / 111_280

    def write(self, nodes_last=False):
        nodes = [
            '<node id="{}" lon="{:.7f}" lat="{:.7f}">{}</node>'.format(n, *self.degrees(p), _tags(self.node_tags[p]))
            for p, n in self.ids.items()
            if "missing" not in self.node_tags[p]
        ]
        items = [*self.ways, *self.relations, *nodes] if nodes_last else [*nodes, *self.ways, *self.relations]
        self.path.write_text('<?xml version="1.0"?>\n<osm version="0.6">\n' + "\n".join(items) + "\n</osm>", "utf-8")
        return self.path

    def read(self, **options):
        return combsig.import_model("osm", self.write(), **options)

    def crossroads(self, stop_lines="", **tags):
        """Arms named N, E, S and W, each drawn towards the centre, with a node 15 m short of it."""
        ways = {}
        for name, (x, y) in {"N": (0, 1), "E": (1, 0), "S": (0, -1), "W": (-1, 0)}.items():
            ways[name] = self.way((200 * x, 200 * y), (15 * x, 15 * y), (0, 0), name=name, **tags.get(name, {}))
            if name in stop_lines:
                self.node((15 * x, 15 * y), **SIGNAL)
        return ways

    def dual_crossing(self, signals=True, **inner):
        """Two dual carriageways, for right-hand traffic. Ways are keyed by heading and `in`, `mid` or `out`."""
        ways = {}
        for heading, (x, y) in {"north": (0, 1), "east": (1, 0), "south": (0, -1), "west": (-1, 0)}.items():
            a, b, c, d = ((along * x + 10 * y, along * y - 10 * x) for along in (-200, -10, 10, 200))
            tags = {"oneway": "yes", "name": "Long Road" if y else "Wide Road", "lanes": 2}
            ways[heading, "in"] = self.way(a, b, **tags)
            ways[heading, "mid"] = self.way(b, c, **tags, **inner)
            ways[heading, "out"] = self.way(c, d, **tags)
            self.node(b, **(SIGNAL if signals else {}))
        return ways


def signals(model):
    return model.nodes["node_id"][model.nodes["control"] == "signal"].tolist()


def turns_by(model, column):
    """The listed turns, indexed by a column of their two links."""
    values = model.links[column].to_numpy()
    return model.turns.set_index([values[model.turns["from_row"]], values[model.turns["to_row"]]]).sort_index()


def bans(model, column="name"):
    turns = turns_by(model, column)
    return set(turns.index[turns["banned"]])


def noted(model, words):
    """The count in the note that has these words."""
    counts = [int(note.rpartition(": ")[2].rstrip(".")) for note in model.settings.notes if words in note]
    return sum(counts)


def warned(model, words):
    """The warnings that have these words."""
    return " ".join(note for note in model.settings.notes if note.startswith("Warning: ") and words in note)
