"""The timing sheets as a PDF: an index, and then a sheet for each controller."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from combsig.errors import Fault, InputError
from combsig.io.atomic import Inputs, replacing_file
from combsig.maps import style
from combsig.maps.geography import can_be_mapped
from combsig.maps.junction import junction_subtitle
from combsig.maps.lettering import can_draw
from combsig.maps.style import AMBER, caveats, junction_name, number, signed, titled
from combsig.model.labels import match, natural_key
from combsig.model.model import Model
from combsig.model.schema import USUAL_AMBER
from combsig.model.timings import CROSSING
from combsig.report.prose import without_advice
from combsig.report.timings.diagrams import draw_cycle, draw_stages, lights, node_label
from combsig.report.timings.paper import CREATOR, MARGIN, ROOM, Paper, SheetCell, SheetColumn, on_one_page, save_pages
from combsig.report.timings.tables import SignalNode, lane_group_table, signal_nodes
from combsig.results.places import as_node_ids
from combsig.results.result import Result
from combsig.results.run_notes import own_labels, responding_policy, run_label
from combsig.results.signal_plan import StageTiming, rounding_warnings
from combsig.timing.safety import SignalTurns, check_plan, has_own_clearances
from combsig.wording import WARNING, counted, listing, some

_EVERY = 25  # signals or pages between two reports of progress
_NOTE = 7.0
_TERMS = (
    "A stage is a part of the cycle in which the same movements have green. Green is the green that drivers see, and "
    "a split is a stage's green, amber and all-red. A movement that runs in the next stage too keeps its green between "
    "them. The offset is when the first stage turns green, on a clock common to all signals.",
    "A lane group is the turns of one approach that share a queue. Its saturation flow is for its mix of turns, before "
    "any giving way, and v/c is its flow over its capacity. Its queue is the mean back of queue in each lane.",
    "A star (*) marks a value that the model does not give, and that is assumed. Ambers and all-reds are not worked "
    "out from speeds and distances, and the drawings are no proof against conflicts: check both before any street use.",
)
_CROSSING = "Crossing is the green that pedestrians need."
_STAGGERED = (
    "Staggered greens: they end at different moments here, so a stage's amber and all-red are not those of each of its "
    "movements. Take the splits from this sheet, and keep the controller's own amber and all-red for each movement."
)


class _Sheet(NamedTuple):
    """One controller. `stages` are the model's rows for its first node."""

    nodes: list[SignalNode]
    stages: pd.DataFrame
    groups: pd.DataFrame
    own: str  # what to call the model's own plan here
    inferred: bool
    locked: bool
    turns: SignalTurns

    @property
    def title(self) -> str:
        names = [node.name for node in self.nodes if node.name]
        return max(names, key=lambda name: " / " in name, default=junction_name(self.nodes[0].node_id, ""))

    @property
    def staggered(self) -> bool:
        """Whether an import cut these stages from greens that end at different moments, each with its own amber."""
        if not has_own_clearances(self.stages).any():
            return False
        moves, timing = [move for node in self.nodes for move in node.movements], self.nodes[0].plan.new
        running = [{move for move in moves if k in move.stages} for k in range(len(self.stages))]
        return any(
            running[k - 1] - running[k] and (not timing.lost[k - 1] or (fixed and running[k]))
            for k, fixed in enumerate(self.stages["fixed"])
        )

    @property
    def ids(self) -> list[Any]:
        return [node.node_id for node in self.nodes]


def write_timing_sheets(
    result: Result, path: Path, inputs: Inputs, only: Sequence[object], progress: Callable[[str], None]
) -> list[str]:
    """Write the sheets of all signals, or of `only` some. Returns notes for the user."""
    _check_target(path)
    with replacing_file(path, inputs=inputs) as scratch:
        sheets, papers = _sheets(result, only), []
        warnings = list(_warnings(result, sheets))
        for count, sheet in enumerate(sheets, 1):
            papers.append(on_one_page(sheet.title, partial(_lay_out, result, sheet)))
            if count % _EVERY == 0:
                progress(f"Laid out {count:,} of {counted(len(sheets), 'sheet')}.")
        # The index is as long whatever its page numbers, so a first draft tells where the sheets begin.
        index = _index(result, sheets, warnings, papers, len(_index(result, sheets, warnings, papers, 1).pages))
        pages = [page for paper in (index, *papers) for page in paper.pages]

        def done(count: int) -> None:
            if count % _EVERY == 0:
                progress(f"Written {count:,} of {counted(len(pages), 'page')}.")

        credits = (credit.rstrip(".") for credit in result.summary["credits"])
        footer = ". ".join([index.title, f"combsig {result.summary['version']}", *credits]) + "."
        save_pages(pages, scratch, index.title, footer, done)
    notes = [f"{counted(len(sheets), 'sheet')}, on {counted(len(pages), 'page')} with the index."]
    notes += [text for text, _ in warnings]
    names = (name for sheet in sheets for node in sheet.nodes for name in (node.name, *node.streets))
    if lacking := [name for name in dict.fromkeys(names) if not can_draw(name)]:
        notes.append(f"No installed font has all the letters of {listing(lacking, 'name')}; they show as ?.")
    return notes


def _check_target(path: Path) -> None:
    if path.suffix.lower() != ".pdf":
        raise InputError(Fault("Timing sheets are a PDF", "Give a name that ends in .pdf.", str(path)))
    if path.is_file() and path.stat().st_size and f"/Creator ({CREATOR})".encode() not in path.read_bytes():
        problem = "This file is not a set of timing sheets that combsig wrote, so it will not be replaced"
        raise InputError(Fault(problem, "Choose another name.", str(path)))


def _sheets(result: Result, only: Sequence[object]) -> list[_Sheet]:
    """In the order of their names."""
    if result.stages.empty:
        raise InputError(Fault("These results have no signals", "Give a junction's approaches their stages."))
    nodes = signal_nodes(result, turns := SignalTurns(result))
    ids = pd.Series([node.node_id for node in nodes])
    only = [node for text in only for node in as_node_ids(result.model, text, signal=True)]
    chosen = [int(match(pd.Series([node]), ids)[0]) for node in only]
    if unknown := [node for node, at in zip(only, chosen, strict=True) if at < 0]:
        raise InputError(Fault(f"There is no signal at node {some(unknown)}", "Choose a node_id from stages.csv."))
    members: dict[object, list[int]] = defaultdict(list)
    for at, node in enumerate(nodes):
        members[node.controller or at].append(at)
    groups, stages, own = lane_group_table(result, nodes), result.model.stages, own_labels(result, ids)
    group_rows, stage_rows = (table.groupby("node_id", sort=False).indices for table in (groups, stages))
    flags = result.model.nodes.set_index("node_id").loc[ids, ["inferred", "locked"]].to_numpy(bool).tolist()
    sheets = [
        _Sheet(
            [nodes[at] for at in ats],
            stages.iloc[stage_rows[ids[ats[0]]]],
            groups.iloc[[int(row) for at in ats for row in group_rows.get(ids[at], ())]],
            own[ats[0]],
            flags[ats[0]][0],
            flags[ats[0]][1],
            turns,
        )
        for ats in members.values()
        if not chosen or set(ats) & set(chosen)
    ]
    return sorted(sheets, key=lambda sheet: natural_key(sheet.title.casefold()))


def _plan_label(result: Result, sheet: _Sheet | None = None) -> str:
    """Only an optimised plan is proposed. A signal that keeps the model's plan has no second one."""
    label = run_label(result)
    kept = sheet and (sheet.locked or label == "Held") and sheet.nodes[0].plan.new == sheet.nodes[0].plan.today
    return "" if kept else {"Optimised": "Proposed"}.get(label, label)


def _whose_greens(result: Result) -> tuple[str, str]:
    if policy := responding_policy(result):
        return f"Not a recommendation: these greens are only where {policy} would settle.", style.WARNING
    if (search := result.summary.get("optimisation")) is None:
        return "These timings are the model's own, held as they were given. Nothing is proposed.", style.INK
    if not search["improved"]:
        return "No better plan than the model's own was found, so nothing new is proposed.", style.INK
    return "The proposed timings are optimised together, for the flows once drivers have rerouted.", style.INK


def _caveats(result: Result, *, without: str = "") -> Iterator[tuple[str, str]]:
    for caveat in caveats(result):
        if caveat.headline != without:
            yield f"{caveat.headline}: {caveat.detail}.", style.WARNING if caveat.grave else style.CAUTION


def _safety(sheets: list[_Sheet]) -> Iterator[tuple[str, str]]:
    """Refuses a plan that is less safe than the model's own."""
    turns, nodes = sheets[0].turns, [node for sheet in sheets for node in sheet.ids]
    for text in check_plan(turns, nodes) + turns.assumptions(nodes):
        yield text, style.WARNING if text.startswith(WARNING) else style.CAUTION


def _warnings(result: Result, sheets: list[_Sheet]) -> Iterator[tuple[str, str]]:
    """What holds for the whole set, each with its colour."""
    yield from _safety(sheets)
    yield _whose_greens(result)
    yield from _caveats(result)
    plans = {node.node_id: node.plan for sheet in sheets for node in sheet.nodes}
    yield from ((text, style.CAUTION) for text in rounding_warnings(result, plans))
    if short := [sheet.ids[0] for sheet in sheets if _short_ambers(sheet)]:
        yield f"A green ends with under {USUAL_AMBER} s of amber at {listing(short, 'signal')}.", style.WARNING


def _short_ambers(sheet: _Sheet) -> list[str]:
    """The approaches on which a green ends too abruptly for a street."""
    timing, found = sheet.nodes[0].plan.new, []
    for node in () if sheet.staggered else sheet.nodes:
        for move in node.movements:
            for colour, seconds in lights(timing, move):
                if colour == AMBER and seconds < USUAL_AMBER:
                    found.append(node.approach(move.arm))
    return found


def _index(
    result: Result, sheets: list[_Sheet], warnings: list[tuple[str, str]], papers: list[Paper], length: int
) -> Paper:
    paper = Paper(titled("Signal timings", result))
    nodes, side = sum(len(sheet.nodes) for sheet in sheets), result.model.settings.driving_side
    shared = f", which run {nodes:,} nodes" * (nodes > len(sheets))
    paper.paragraph(f"{counted(len(sheets), 'signal')}{shared}. Traffic keeps to the {side}.", 9, colour=style.MUTED)
    paper.y += 5
    for text, colour in warnings:
        paper.paragraph(text, 9, bold=colour == style.WARNING, colour=colour)
    for text in result.summary["warnings"]:
        paper.paragraph(without_advice(text), colour=style.CAUTION)
    for text in _TERMS:
        paper.y += 4
        paper.paragraph(text, colour=style.MUTED)
    paper.heading("Index", 40)
    figures = ("Stages", "Cycle, s", "Offset, s", "Largest change in green, s", "Highest v/c", "Page")
    columns = [SheetColumn("Signal", 229, True), SheetColumn("Node", 62, True)]
    columns += [SheetColumn(heading, width) for heading, width in zip(figures, (30, 36, 38, 58, 38, 32), strict=True)]
    rows: list[list[str | SheetCell]] = []
    mixed = len({sheet.own for sheet in sheets}) > 1
    pages = list(accumulate((len(laid_out.pages) for laid_out in papers[:-1]), initial=length + 1))
    for sheet, page in zip(sheets, pages, strict=True):
        plan = sheet.nodes[0].plan
        timing = (str(len(plan.stages)), str(plan.new.cycle), _offset(plan.new), str(plan.largest_change))
        name = sheet.title + " (guessed)" * (sheet.own == "Guessed" and mixed)
        rows.append([name, some(sheet.ids, 2), *timing, _ratio(sheet.groups["saturation"].max()), f"{page:,}"])
    paper.table(columns, rows, pages)
    return paper


def _starred(timing: StageTiming, position: int, name: str, seconds: int) -> str:
    return f"{seconds}{'*' * (name in timing.assumed[position])}"


def _offset(timing: StageTiming) -> str:
    return _starred(timing, 0, "offset_s", timing.offset)


def _ratio(saturation: float) -> SheetCell:
    return SheetCell(number(saturation, 2), *((True, style.WARNING) if saturation > 1 else ()))


def _lay_out(result: Result, sheet: _Sheet, paper: Paper) -> None:
    first = sheet.nodes[0]
    met = result.junctions[result.junctions["node_id"] == first.node_id].iloc[0]
    place = junction_subtitle(met)
    if len(sheet.nodes) > 1:
        place = f"Controller {first.controller} runs nodes {some(sheet.ids, len(sheet.ids))}"
    paper.paragraph(place, 9, colour=style.MUTED)
    paper.y += 3
    for text, colour in _sheet_warnings(result, sheet):
        paper.paragraph(text, bold=colour == style.WARNING, colour=colour)
    _timings(paper, sheet, _plan_label(result, sheet))
    draw_stages(paper, sheet.nodes)
    paper.paragraph(" ".join(_diagram_notes(result, sheet)), _NOTE, colour=style.MUTED)
    draw_cycle(paper, sheet.nodes, effective=sheet.staggered)
    _lane_groups(paper, sheet, result)


def _sheet_warnings(result: Result, sheet: _Sheet) -> Iterator[tuple[str, str]]:
    """A sheet may be handed on alone, so it repeats what bears on it."""
    yield ("This signal is locked: it keeps the model's greens.", style.INK) if sheet.locked else _whose_greens(result)
    yield from _caveats(result, without="Inferred stages")
    if sheet.inferred:
        yield "Guessed stages: these stages and the guessed timings were not taken from the controller.", style.CAUTION
    elif sheet.own == "Guessed":
        yield "Guessed timings: the model gives no greens here, so its own plan is an equal split.", style.CAUTION
    plans = {sheet.nodes[0].node_id: sheet.nodes[0].plan}
    yield from ((text, style.CAUTION) for text in rounding_warnings(result, plans))
    yield from _safety([sheet])
    if sheet.staggered:
        yield _STAGGERED, style.CAUTION
    if short := _short_ambers(sheet):
        yield f"Check the ambers: a green ends with under {USUAL_AMBER} s of amber on {some(short)}.", style.WARNING


def _timings(paper: Paper, sheet: _Sheet, label: str) -> None:
    """The run's plan, the model's own beside it, and what else the model says of each stage."""
    stages, new, today = sheet.nodes[0].plan
    plans = [(label, new), (sheet.own, today)] if label else [(sheet.own, today)]
    cells: list[tuple[SheetColumn, list[str], str]] = [(SheetColumn("Stage", 36, True), stages, "Total")]
    for _, timing in plans:
        ambers, all_reds = (
            [_starred(timing, k, name, seconds) for k, seconds in enumerate(values)]
            for name, values in (("amber_s", timing.amber), ("all_red_s", timing.all_red))
        )
        cells += [
            (SheetColumn("Starts at", 42), list(map(str, timing.starts)), ""),
            (SheetColumn("Green", 32), list(map(str, timing.displayed)), str(sum(timing.displayed))),
            (SheetColumn("Amber", 32), ambers, str(sum(timing.amber))),
            (SheetColumn("All-red", 32), all_reds, str(sum(timing.all_red))),
            (SheetColumn("Split", 28), list(map(str, timing.splits)), str(timing.cycle)),
        ]
    if label:
        changes = [signed(a - b) for a, b in zip(new.displayed, today.displayed, strict=True)]
        cells.append((SheetColumn("Change in green", 42), changes, signed(sum(new.displayed) - sum(today.displayed))))
    remarks = [", ".join(_remarks(row)) for row in sheet.stages.to_dict("records")]
    cells.append((SheetColumn("", ROOM - sum(column.width for column, *_ in cells) - 12, True), remarks, ""))
    paper.heading("Timings, s", 60)
    for n, (name, timing) in enumerate(plans):
        x = MARGIN + 46 + 166 * n
        paper.box(x, paper.y, 158, 14, style.TARMAC if n else style.RULE)
        paper.text(x + 4, paper.y + 7, f"{name}: cycle {timing.cycle}, offset {_offset(timing)}", 8.5, bold=not n)
    paper.y += 15
    rows = [[SheetCell(texts[k], bold=n <= 5) for n, (_, texts, _) in enumerate(cells)] for k in range(len(stages))]
    paper.table(
        [column for column, *_ in cells], [*rows, [SheetCell(total, colour=style.MUTED) for *_, total in cells]]
    )
    notes = ["* Assumed: the model does not give it. Check it before use."] * any((*new.assumed, *today.assumed))
    if abs((cycle := sheet.stages["cycle_s"].iloc[0]) - today.cycle) >= 0.05:
        notes.append(f"Before rounding, the model's own cycle is {cycle:.1f} s.")
    if not (sheet.stages[CROSSING] > 0).any():
        notes.append("The model gives no pedestrian crossing times here.")
    elif "phases" in sheet.stages:
        notes.append(f"{_CROSSING} A phase's is shared among its stages, and left out if it does not fit today.")
    else:
        notes.append(_CROSSING)
    paper.y += 2
    paper.paragraph(" ".join(notes), _NOTE, colour=style.CAUTION)


def _remarks(stage: dict[Any, Any]) -> Iterator[str]:
    if not pd.isna(phases := stage.get("phases")) and phases != "":
        yield f"phase{'s' * ('+' in str(phases))} {phases}"
    if stage[CROSSING] > 0:
        yield f"crossing {stage[CROSSING]:g}"
    if stage["fixed"]:
        yield "fixed length"


def _diagram_notes(result: Result, sheet: _Sheet) -> Iterator[str]:
    moves = [move for node in sheet.nodes for move in node.movements]
    if any(move.yields for move in moves):
        yield "Dashed turns give way."
    drawn = {-1, *(ribbon.turn for node in sheet.nodes for ribbon in node.schematic.ribbons)}
    if any(move.turn not in drawn for move in moves):
        yield "Some turns that have no traffic are not drawn."
    if not all(move.stages for move in moves):
        yield "Grey turns have no signal in the model."
    if not can_be_mapped(result):
        yield "The model has no coordinates, so the arms are not in their true places or order."
    elif any(not arm.tag.isdigit() for node in sheet.nodes for arm in node.schematic.arms):
        yield "An approach is named for where its traffic comes from."
    for node in sheet.nodes:
        entered = {move.arm for move in node.movements if move.stages}
        if others := [node.approach(arm) for arm in range(len(node.streets)) if arm not in entered]:
            yield f"Other arms{f' of node {node.node_id}' * (len(sheet.nodes) > 1)}: {'; '.join(others)}."


def _lane_notes(model: Model, sheet: _Sheet) -> list[str]:
    """What makes the table's flows and capacities differ from the counts and the greens."""
    turns, links = model.turns[model.turns["node_id"].isin(sheet.ids)], model.links
    turns, factors = turns[~turns["banned"]], links["peak_hour_factor"][links["to_node"].isin(sheet.ids)]
    peaked = (factors < 1).any() or (turns["peak_hour_factor"] < 1).any()
    cases = {
        "Flows are the rates of the busiest quarter hour.": peaked,
        "A shared lane's turners count in the flow of its group.": (turns["shared_with"] != "").any(),
        "Capacities include turning on red.": turns["on_red"].any(),
        "Channelled turns pass the signal, and are not listed.": (turns["channel"] != "").any(),
    }
    return [note for note, applies in cases.items() if applies]


def _lane_groups(paper: Paper, sheet: _Sheet, result: Result) -> None:
    groups = sheet.groups
    summary, model = result.summary, result.model
    unit = "pcu/h" if (model.classes["pce"] != 1).any() or model.links["background"].any() else "veh/h"
    columns = [SheetColumn("Approach", 118, True), SheetColumn("Turns", 82, True), SheetColumn("Stages", 39, True)]
    figures = {"Lanes": 28, f"Flow, {unit}": 34, f"Sat. flow, {unit}": 40, "Effective green, s": 38}
    figures |= {f"Capacity, {unit}": 38, "v/c": 27, "Delay, s": 28, "LOS": 21, "Queue, m": 30}
    rows: list[list[str | SheetCell]] = []
    records = groups.to_dict("records")
    for node in sheet.nodes:
        own = [group for group in records if group["node_id"] == node.node_id]
        rows += [[SheetCell(node_label(node), True)]] * (len(sheet.nodes) > 1 and bool(own))
        arms = {arm.tag: n for n, arm in enumerate(node.schematic.arms)}
        for before, group in zip([None, *own], own, strict=False):
            approach = "" if before and before["arm"] == group["arm"] else node.approach(arms[group["arm"]])
            lanes = f"{group['lanes']:.3g}{'*' * ('lanes' in group['assumed'])}"
            names = ("load_pcu", "sat_flow", "green_s", "capacity")
            flows = (number(group[name]) + "*" * (name in group["assumed"]) for name in names)
            met = (_ratio(group["saturation"]), number(group["delay_s"]), group["los"], number(group["queue_m"]))
            rows.append([approach, group["turns"], group["stage"].replace(";", ", "), lanes, *flows, *met])
    paper.heading("Lane groups", 36 + 14 * min(len(rows), 12))
    paper.table(columns + [SheetColumn(heading, width) for heading, width in figures.items()], rows)
    notes = ["LOS is the level of service, and the queue is the mean back of queue in each lane."]
    platoons = summary["options"]["delay"] == "platoon"
    notes += ["Flows are those that get here, in platoons." if platoons else "Delays take no account of offsets."]
    notes += _lane_notes(model, sheet)
    notes += ["The figures are for the greens before rounding."] * ("optimisation" not in summary)
    notes += ["As the stages are guessed, check the lanes and saturation flows too."] * sheet.inferred
    notes += ["* Assumed: the model does not give it."] * bool(groups["assumed"].any())
    paper.y += 2
    paper.paragraph(" ".join(notes), _NOTE, colour=style.MUTED)
