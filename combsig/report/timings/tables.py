"""The tables that the timing sheets and the workbook both show: a row for each stage, and for each lane group."""

import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from combsig.junctions.capacity import THIN_FLOW
from combsig.junctions.performance import level_of_service
from combsig.maps.geography import links_at
from combsig.maps.junction import Arm, Schematic, arm_street, schematics
from combsig.model.editing import find_rows
from combsig.model.timings import CROSSING
from combsig.network.layout import Network, build_network
from combsig.results.result import Result
from combsig.results.run_notes import own_labels, responding_policy, run_label
from combsig.results.signal_plan import SignalPlan
from combsig.timing.safety import SignalTurns

COLUMNS = {
    "timings": {
        "node_id": "the signal",
        "name": "its name, else its streets' names",
        "stage": "the stage, in running order",
        "start_s": "when it turns green, counted from the first stage's",
        "green_s": "the run's effective green in whole seconds; a signal's greens and lost times add up to its cycle",
        "lost_time_s": "time lost after the stage, in whole seconds",
        "cycle_s": "cycle length, to the nearest second that holds the minimum greens",
        "today_green_s": "effective green in the model's own plan, which may be a guess; rounded likewise",
        "today_cycle_s": "cycle length in the model's own plan",
        "change_s": "the run's green less that of the model's own plan",
        "offset_s": "when the first stage turns green, on a clock common to all signals",
        "displayed_green_s": "the green that drivers see; with the ambers and all-reds, a signal's make its cycle",
        "amber_s": "amber after the stage's green, rounded up",
        "all_red_s": "from the end of that amber to the next stage's green",
        "assumed": "which of the offset, amber and all-red the model did not give",
        "greens_from": "what set `green_s`; a policy's greens are where it would settle, not a recommendation",
        "own_plan": "whether the model's own plan here was given or is a guess",
        "today_displayed_green_s": "the green that drivers see in the model's own plan",
        "today_offset_s": "the offset in the model's own plan; 0 if it gives none",
        "controller": "nodes with the same label run one set of stages",
        "movements": "the arms and turns that have green in the stage",
        CROSSING: "the time that people need to cross, which the displayed green is never under; empty if not given",
    },
    "lane_groups": {
        "node_id": "the signal",
        "name": "its name, else its streets' names",
        "from_link": "the approach",
        "arm": "where the approach lies, by the compass; else its number on the timing sheet",
        "street": "its name, else the node that it comes from",
        "turns": "the turns that share these lanes",
        "stage": "the stages in which any of them has green",
        "lanes": "how many lanes they share",
        "flow": "vehicles per hour",
        "load_pcu": "car equivalents per hour that reach the stop line, background flow included; after any "
        "peak-hour factor, and with the drivers who move to or from a shared lane",
        "sat_flow": "saturation flow per hour for this mix of turns, before any giving way",
        "green_s": "effective green, unrounded; the mean by flow where the turns' greens differ",
        "capacity": "per hour, after any giving way, blocking or turning on red",
        "saturation": "load over capacity: v/c",
        "delay_s": "mean delay, with any turn penalties",
        "los": "level of service, A to F; F if over capacity",
        "queue_m": "mean back of queue, per lane",
        "assumed": "which of the lanes and the saturation flow the model did not give",
    },
}
_USED = 0.5  # veh/h


class Movement(NamedTuple):
    """A turn at a signal, or a whole approach where the result lists no turns. Stages are positions in the plan."""

    turn: int  # the row of the turns table, or -1
    link: int  # the approach's row of the links table
    arm: int
    name: str
    stages: tuple[int, ...]
    yields: tuple[int, ...]


class SignalNode(NamedTuple):
    node_id: Any
    name: str
    controller: str
    plan: SignalPlan
    schematic: Schematic
    streets: list[str]  # of each arm
    movements: list[Movement]

    def approach(self, arm: int) -> str:
        tag = self.schematic.arms[arm].tag
        return f"{'Arm ' * tag.isdigit()}{tag} · {self.streets[arm]}"

    def running(self, position: int) -> list[tuple[str, str]]:
        """Each approach that has green in a stage, with its turns in words."""
        by_arm: dict[int, list[str]] = defaultdict(list)
        for move in self.movements:
            if position in move.stages:
                by_arm[move.arm].append(move.name + " (gives way)" * (position in move.yields))
        return [(self.approach(arm), ", ".join(names)) for arm, names in by_arm.items()]


def signal_nodes(result: Result, held: SignalTurns | None = None) -> list[SignalNode]:
    """Each node that has a signal, in the order of the stages table."""
    if result.stages.empty:
        return []
    held = held or SignalTurns(result)
    plans, assumed = held.plans, held.assumed_yields()
    names = dict(zip(result.junctions["node_id"], result.junctions["name"], strict=True))
    controllers = dict(zip(result.model.nodes["node_id"], result.model.nodes["controller"], strict=True))
    links = result.links[["link_id", "from_node", "to_node", "name", "kind"]].assign(stage=result.model.links["stage"])
    arms = links_at(result, list(plans))
    rows = dict(zip(arms.tolist(), links.iloc[arms].to_dict("records"), strict=True))
    turns: dict[tuple[Any, Any], list[Any]] = defaultdict(list)
    own = (
        result.turns.assign(assumed=assumed).reset_index(drop=True).loc[result.turns["node_id"].isin(plans).to_numpy()]
    )
    for turn in own.assign(yields=own["yields"] + ";" + own["assumed"]).itertuples():
        turns[turn.from_link, turn.from_node].append(turn)
    found = []
    for (node, plan), schematic in zip(plans.items(), schematics(result, plans), strict=True):
        streets = [arm_street(arm, rows.__getitem__) for arm in schematic.arms]
        movements = _movements(plan, schematic, rows, turns)
        found.append(SignalNode(node, names[node], controllers[node], plan, schematic, streets, movements))
    return found


def _movements(
    plan: SignalPlan, schematic: Schematic, links: dict[int, Any], turns: dict[tuple[Any, Any], list[Any]]
) -> list[Movement]:
    """Arm by arm, from the driver's left to right. Banned turns and unused U-turns are left out."""
    arms, found = schematic.arms, []
    exits = {links[arm.exit]["link_id"]: n for n, arm in enumerate(arms) if arm.exit >= 0}
    for n, arm in enumerate(arms):
        if arm.entry < 0:
            continue
        link = links[arm.entry]
        listed = turns.get((link["link_id"], link["from_node"]), [])
        allowed = [turn for turn in listed if turn.banned != 1]
        if not allowed and (stages := tuple(plan.positions(link["stage"]))):
            found.append(Movement(-1, arm.entry, n, "all traffic", stages, ()))
        onward = [turn for turn in allowed if turn.flow >= _USED or exits[turn.to_link] != n] or allowed
        alike = Counter(turn.movement for turn in onward)
        for turn in sorted(onward, key=lambda turn: (exits[turn.to_link] - n) % len(arms)):
            tag, name = arms[exits[turn.to_link]].tag, turn.movement.replace("u-", "U-")
            # A bend just before the stop line can give a turn a name that the diagram belies.
            name = name if name in (*_as_drawn(arm, arms[exits[turn.to_link]]), "U-turn") else ""
            if not name or alike[turn.movement] > 1:
                name = f"to {'arm ' * tag.isdigit()}{tag}"
            stages, yields = (tuple(plan.positions(cell)) for cell in (turn.stage, turn.yields))
            found.append(Movement(turn.Index, arm.entry, n, name, stages, yields))
    return found


def _as_drawn(start: Arm, end: Arm) -> tuple[str, ...]:
    """The names that suit a turn between these arms. A half turn may go by either."""
    bend = math.degrees(math.remainder(end.angle - start.angle - math.pi, math.tau))
    return ("ahead",) * (abs(bend) < 60) + ("left" if bend > 0 else "right",) * (abs(bend) > 20)


def timing_table(result: Result, nodes: list[SignalNode]) -> pd.DataFrame:
    """One row for each stage of each signal, in whole seconds."""
    source = responding_policy(result) or f"the {run_label(result).lower()} plan"
    rows = []
    for node, own in zip(nodes, own_labels(result, pd.Series([node.node_id for node in nodes])), strict=True):
        stages, new, today = node.plan
        for k, (stage, start) in enumerate(zip(stages, new.starts, strict=True)):
            effective = (start, new.greens[k], new.lost[k], new.cycle)
            before = (today.greens[k], today.cycle, new.greens[k] - today.greens[k])
            shown = (new.offset, new.displayed[k], new.amber[k], new.all_red[k], ", ".join(new.assumed[k]))
            running = "; ".join(f"{approach}: {turns}" for approach, turns in node.running(k))
            more = (source, own, today.displayed[k], today.offset, node.controller, running)
            rows.append((node.node_id, node.name, stage, *effective, *before, *shown, *more))
    table = pd.DataFrame(rows, columns=list(COLUMNS["timings"])[:-1])
    return table.assign(**{CROSSING: result.model.stages[CROSSING].to_numpy(float)})


def lane_group_table(result: Result, nodes: list[SignalNode]) -> pd.DataFrame:
    """One row for each lane group that a signal holds. A result keeps no lanes, so its model is laid out again."""
    if not nodes:
        return pd.DataFrame(columns=list(COLUMNS["lane_groups"]))
    members = _members(result, build_network(result.model, result.summary["options"]["delay"]))
    figures = _figures(result, members)
    group_of = dict(zip(zip(members["link"], members["turn"], strict=True), members["group"], strict=True))
    link_ids, rows, order = result.links["link_id"].tolist(), [], list[int]()
    for node in nodes:
        groups: dict[int, list[Movement]] = defaultdict(list)
        for move in node.movements:
            if (group := group_of.get((move.link, move.turn), group_of.get((move.link, -1)))) is not None:
                groups[group].append(move)
        order += groups
        for moves in groups.values():
            arm, turns = moves[0].arm, ", ".join(move.name for move in moves)
            stages = ";".join(node.plan.stages[k] for k in sorted({k for move in moves for k in move.stages}))
            place = (node.node_id, node.name, link_ids[moves[0].link], node.schematic.arms[arm].tag, node.streets[arm])
            rows.append((*place, turns, stages))
    table = pd.DataFrame(rows, columns=list(COLUMNS["lane_groups"])[:7])
    return table.join(figures.loc[order].reset_index(drop=True))[list(COLUMNS["lane_groups"])]


def _members(result: Result, network: Network) -> pd.DataFrame:
    """What each signalled group is made of: rows of the turns table, or a whole link, whose `turn` is -1."""
    groups, movements, streets = network.junctions.groups, network.junctions.movements, network.streets
    model = result.model
    group = np.repeat(np.arange(len(groups)), groups["last_movement"] - groups["first_movement"])
    link = streets.link_row[network.element_link[movements["element"]]]
    at = np.maximum(movements["element"] - len(streets.tail), -1)
    exit_link = streets.link_row[np.append(network.turns["exit"].to_numpy(np.int64), 0)[at]]
    ids, starts = result.links["link_id"], result.links["from_node"]
    known = [result.turns[column] for column in ("from_link", "from_node", "to_link")]
    turn = find_rows([ids.iloc[link], starts.iloc[link], ids.iloc[exit_link]], known)
    lanes, own_lanes = groups["lanes"][group], np.append(network.turns["lanes"].to_numpy(float), np.nan)[at]
    listed = find_rows([pd.Series(link), pd.Series(exit_link)], [model.turns["from_row"], model.turns["to_row"]])
    given = np.append(~model._derived["turns"]["sat_flow"], False)[listed] & (at >= 0)
    columns = {
        "group": group,
        "link": link,
        "turn": np.where(at < 0, -1, turn),
        "sat_flow": movements["sat_flow"],
        "lanes": lanes,
        "sat_flow_given": given | ~(model._derived["links"]["sat_flow"][link] | (own_lanes > 0)),
        "lanes_given": (own_lanes > 0) | (model.links["lanes"].to_numpy(float)[link] == lanes),
    }
    return pd.DataFrame(columns).iloc[np.flatnonzero((movements["stages"] != 0) & (movements["guest"] == 0))]


def _figures(result: Result, members: pd.DataFrame) -> pd.DataFrame:
    """Each group's figures. A link's `saturation` may be that of its open road, so its group's is worked out."""
    link, turn, group = (members[column].to_numpy() for column in ("link", "turn", "group"))

    def value(column: str, of_link: Any = None) -> pd.Series:
        of_link = result.links[column].to_numpy(float)[link] if of_link is None else of_link
        return pd.Series(np.where(turn < 0, of_link, np.append(result.turns[column], np.nan)[turn]), group)

    cycles = result.stages.groupby("node_id")["cycle_s"].first()
    cycle, sat_flow = result.links["to_node"].iloc[link].map(cycles).to_numpy(float), members["sat_flow"].to_numpy()
    flow, green = value("flow"), value("green_s")
    # The turns of a link that is one group give that group's figures, which blocking may have cut.
    ends = ["from_link", "from_node"]
    allowed = result.turns[result.turns["capacity"].notna()].drop_duplicates(ends)
    at = find_rows(
        [result.links[name].iloc[link] for name in ("link_id", "from_node")], [allowed[name] for name in ends]
    )
    unblocked = sat_flow * green.to_numpy() / cycle
    rate = (result.links["load_pcu"] / result.model.links["peak_hour_factor"].fillna(1)).to_numpy()[link]
    capacity, saturation = (
        value(column, np.where(at < 0, without_turns, np.append(allowed[column], np.nan)[at]))
        for column, without_turns in (
            ("capacity", unblocked),
            ("saturation", rate / unblocked),
        )
    )
    total, count = (flow.groupby(level=0).transform(how) for how in ("sum", "size"))
    padding = (THIN_FLOW - total).clip(lower=0)
    share = (flow + padding / count) / (total + padding)  # the mix that the solver takes
    sums = {"flow": flow, "headway": share / sat_flow, "green_s": share * green, "delay_s": share * value("delay_s")}
    same = {"capacity": capacity, "saturation": saturation, "queue_m": value("queue_m")}
    table = pd.DataFrame(sums).groupby(level=0).sum().join(pd.DataFrame(same).groupby(level=0).first())
    lanes = members.groupby("group")[["lanes", "lanes_given", "sat_flow_given"]].max()
    assumed = np.array(["", "lanes", "sat_flow", "lanes, sat_flow"])[
        ~lanes["lanes_given"] + 2 * ~lanes["sat_flow_given"]
    ]
    return table.assign(
        lanes=lanes["lanes"],
        load_pcu=table["saturation"] * table["capacity"],
        sat_flow=1 / table["headway"],
        los=level_of_service(
            table["delay_s"].to_numpy(), np.ones(len(table), bool), table["saturation"].to_numpy() > 1
        ),
        assumed=assumed,
    )
