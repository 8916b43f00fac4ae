"""Saturate one made-up crossroads in SUMO, and set what it discharges beside what the SUMO import assumes.

usage: python benchmarks/sumo_junction.py

Needs the eclipse-sumo package, and no outside data.
"""

import subprocess
import tempfile
from pathlib import Path

import sumo
from common import print_table
from defusedxml import ElementTree

import combsig

ARMS = {"w": (-300, 0), "e": (300, 0), "s": (0, -300), "n": (0, 300)}
WARM_UP_S, END_S, OFFERED = 180, 3780, 1500
# Name, green in a cycle of 90 s (None: the side road gives way), the saturated turn, and the stream that it meets.
TRIALS = [
    ("ahead, 10 s of green", 10, "we", "ew"),
    ("ahead, 40 s of green", 40, "we", "ew"),
    ("right, 40 s of green", 40, "ws", "ew"),
    ("opposed left, 20 s of green", 20, "wn", "ew"),
    ("opposed left, 40 s of green", 40, "wn", "ew"),
    ("across a main road", None, "sn", "we"),
    ("into a main road", None, "se", "we"),
]


def run(folder, program, *flags):
    subprocess.run(
        [Path(sumo.SUMO_HOME, "bin", program), *flags, "-X", "never"], cwd=folder, check=True, capture_output=True
    )


def write_scenario(folder, green, turn, stream, flow):
    nodes = [f'<node id="{arm}" x="{x}" y="{y}"/>' for arm, (x, y) in ARMS.items()]
    nodes.append(f'<node id="c" x="0" y="0" type="{"traffic_light" if green else "priority"}"/>')
    edges = [
        f'<edge id="{a}{b}" from="{a}" to="{b}" priority="{1 + (arm in "we")}"/>'
        for arm in ARMS
        for a, b in ((arm, "c"), ("c", arm))
    ]
    timing = [(green, "rrrGGg" * 2), (3, "rrryyy" * 2), (87 - green, "r" * 12)] if green else []
    phases = "".join(f'<phase duration="{seconds}" state="{state}"/>' for seconds, state in timing)
    flows = [
        f'<flow id="{name}" from="{start}c" to="c{end}" end="{END_S}" period="exp({rate / 3600})" departSpeed="max"/>'
        for name, (start, end), rate in (("turn", turn, OFFERED), ("stream", stream, flow))
    ]
    files = {
        "nodes.xml": f"<nodes>{''.join(nodes)}</nodes>",
        "edges.xml": f"<edges>{''.join(edges)}</edges>",
        "routes.xml": f"<routes>{''.join(flows)}</routes>",
        "add.xml": f'<add><tlLogic id="c" programID="x" type="static">{phases}</tlLogic></add>' if green else "<add/>",
        "one.sumocfg": '<configuration><n value="net.xml"/><r value="routes.xml"/><a value="add.xml"/></configuration>',
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    run(folder, "netconvert", "-n", "nodes.xml", "-e", "edges.xml", "--no-turnarounds", "-o", "net.xml")


def capacities(folder, turn):
    """Vehicles per hour in SUMO, and in the imported model."""
    run(folder, "sumo", "-c", "one.sumocfg", "-e", str(END_S), "--max-depart-delay", "60", "--tripinfo-output", "t.xml")
    trips = ElementTree.parse(folder / "t.xml").iter("tripinfo")
    simulated = sum(trip.get("id").startswith("turn") and float(trip.get("arrival")) >= WARM_UP_S for trip in trips)
    turns = combsig.solve(combsig.import_model("sumo", folder), policy="fixed").turns
    return f"{simulated} / {turns.set_index(['from_link', 'to_link'])['capacity'][f'{turn[0]}c', f'c{turn[1]}']:.0f}"


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, green, turn, stream in TRIALS:
            rows.append({"veh/h, SUMO / model": name})
            for flow in (200, 600):
                write_scenario(Path(scratch), green, turn, stream, flow)
                rows[-1][f"other stream {flow}"] = capacities(Path(scratch), turn)
    print_table(rows)
