"""A check of Synchro's timing records that shares no code with combsig. Times are whole tenths of a second."""

import csv
from collections import defaultdict

import numpy as np

PLAN_RECORDS = {"Cycle Length", "Offset"}
PHASE_RECORDS = {
    "Start",
    "End",
    "Yield",
    "Yield170",
    "LocalStart",
    "LocalYield",
    "LocalYield170",
    "MaxGreen",
    "ActGreen",
}


def records(path):
    """Each row with its section and that section's header."""
    section, header = "", []
    with path.open(encoding="latin-1", newline="") as file:
        for row in filter(any, csv.reader(file)):
            section = row[0] if row[0].startswith("[") else section
            header = row if row[0] == "RECORDNAME" else header
            yield section, header, row


def controllers(path):
    """By node: the plan's records, and those of each phase that runs."""
    plans, phases = defaultdict(dict), defaultdict(lambda: defaultdict(dict))
    for section, header, row in records(path):
        if section in ("[Timeplans]", "[Phases]") and len(row) > 2 and row[1].isdigit():
            for column, text in zip(header[2:], row[2:], strict=False):
                if text:
                    cells = plans[row[1]] if column == "DATA" else phases[row[1]][int(column[1:])]
                    cells[row[0]] = int(text) if row[0].startswith(("BRP", "Ref")) else round(10 * float(text))
    return {node: (plans[node], {n: p for n, p in phases[node].items() if "Start" in p}) for node in plans}


def split_of(phase, plan):
    return (phase["End"] - phase["Start"]) % plan["Cycle Length"] or plan["Cycle Length"]


def faults(path, original):
    """Whatever is wrong with a file's timings. A phase may be under its minimum only as far as in the `original`."""
    before = controllers(original)
    return [(node, fault) for node, now in controllers(path).items() for fault in _faults(*now, *before[node])]


def _faults(plan, phases, old_plan, old_phases):
    cycle, clock, began = plan["Cycle Length"], None, {}
    # Run the controller: each ring times its phases in turn, and all must reach the barrier together.
    for barrier in sorted({p["BRP"] // 100 for p in phases.values()}):
        inside = sorted((p["BRP"], n) for n, p in phases.items() if p["BRP"] // 100 == barrier)
        clock = first = phases[inside[0][1]]["Start"] if clock is None else clock
        rings = defaultdict(lambda first=first: first)
        for code, number in inside:
            began[number] = rings[code // 10]
            rings[code // 10] += split_of(phases[number], plan)
        if len(set(rings.values())) > 1:
            yield f"the rings reach barrier {barrier} apart"
        clock = max(rings.values())
    if clock - min(began.values()) != cycle:
        yield "the barriers do not make the cycle"
    points = {}
    for number, phase in phases.items():
        old, split, clearing = old_phases[number], split_of(phase, plan), phase["Yellow"] + phase["AllRed"]
        start, dont_walk = began[number], phase.get("DontWalk", 0)
        needs = max(phase["MinSplit"], phase["MinGreen"] + clearing, phase.get("Walk", 0) + dont_walk + clearing)
        if split < min(needs, split_of(old, old_plan)):
            yield f"phase {number} is too short"
        yellow = start + split - clearing
        moments = {"Start": start, "Yield": yellow, "Yield170": yellow - dont_walk * (phase["Recall"] >= 20)}
        if phase["Recall"] == 10:  # minimum recall, in tenths like the rest: Synchro's files have both
            moments["Yield170"] -= (old["Yield"] - old["Yield170"]) % old_plan["Cycle Length"]
        moments |= {f"Local{name}": moment - plan["Offset"] for name, moment in moments.items()}
        yield from (f"{name} of phase {number}" for name, moment in moments.items() if phase[name] != moment % cycle)
        if phase["MaxGreen"] != split - clearing and (phase["MaxGreen"], split) != (
            old["MaxGreen"],
            split_of(old, old_plan),
        ):
            yield f"MaxGreen of phase {number}"
        points[number] = start, yellow, start + split, start, yellow - dont_walk
    code = plan["Referenced To"]
    moments = [points[number][code] for number in divmod(plan["Reference Phase"], 100) if number in points]
    if moments and plan["Offset"] != (min(moments) if code else max(moments)) % cycle:
        yield "Offset"


def other_changes(path, original):
    """The rows that differ, other than those of the timings."""
    timed = {"[Timeplans]": PLAN_RECORDS, "[Phases]": PHASE_RECORDS}
    return [
        new
        for (section, _, new), (_, _, old) in zip(records(path), records(original), strict=True)
        if new != old and (new[0] not in timed.get(section, ()) or list(map(bool, new)) != list(map(bool, old)))
    ]


def movement_greens(model, stages):
    """By node and movement: the cycle, the effective green, and when greens start on the common clock."""
    found, signals = {}, {node: rows.to_dict("list") for node, rows in stages.groupby("node_id")}
    lost_times = model.stages.groupby("node_id")["lost_time"].agg(list)
    for node, code, cell in model.turns[["node_id", "code", "stage"]].itertuples(index=False):
        if cell:
            rows, lost = signals[node], np.array(lost_times[node])
            lit, splits = np.isin(rows["stage"], cell.split(";")), rows["green_s"] + lost
            starts = rows["offset_s"][0] + splits.cumsum() - splits
            green = (splits - lost * ~np.roll(lit, -1))[lit].sum()
            found[node, code] = rows["cycle_s"][0], green, starts[lit & ~np.roll(lit, 1)]
    return found


def distances(planned, again):
    """By node, the most seconds by which a movement's cycle, green or start of green differs."""
    assert planned.keys() == again.keys()
    apart = defaultdict(float)
    for key, (cycle, green, starts) in planned.items():
        other_cycle, other_green, others = again[key]
        late = [np.abs((others - start + cycle / 2) % cycle - cycle / 2).min() for start in starts]
        apart[key[0]] = max(apart[key[0]], abs(cycle - other_cycle), abs(green - other_green), *late)
    return apart
