"""The two drawings of a timing sheet: the movements of each stage, and the lights that each sees through the cycle.

Stages go by their labels and have no colours of their own, so green, amber and red mean only the lights.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from combsig.maps import style
from combsig.maps.junction import CURVE
from combsig.maps.lettering import text_width
from combsig.maps.style import AMBER, GIVING_WAY, GREEN, RED
from combsig.report.timings.paper import LEADING, MARGIN, ROOM, Paper, lines_of
from combsig.report.timings.tables import Movement, SignalNode
from combsig.results.green_bands import turn_lights
from combsig.results.signal_plan import StageTiming

_SMALL = 7.0
_LINE = LEADING * _SMALL
_MOST_ACROSS = 4
_LABELS = 170.0  # the room for a bar's name
_BAR = 9.0


def node_label(node: SignalNode) -> str:
    return f"Node {node.node_id}" + f": {node.name}" * bool(node.name)


def draw_stages(paper: Paper, nodes: Sequence[SignalNode]) -> None:
    """A row of diagrams for each node, each above its movements in words."""
    stages = nodes[0].plan.stages
    across = max(math.ceil(len(stages) / math.ceil(len(stages) / _MOST_ACROSS)), 2)
    width, radius = (ROOM + 4) / across, 42.0 if len(nodes) == 1 and len(stages) <= across else 29.0
    beside = across == 2  # there is room for the words beside the diagram
    side = 2 * radius + 24
    for node in nodes:
        for first in range(0, len(stages), across):
            row = range(first, min(first + across, len(stages)))
            words = [list(_in_words(node, k, width - 8 - side * beside)) for k in row]
            depth = max(map(len, words)) * _LINE
            height = 14 + (max(side, depth) if beside else side + depth) + 4
            label = lines_of(node_label(node), 8, ROOM, bold=True)[:1] if len(nodes) > 1 and not first else []
            if node is nodes[0] and not first:
                paper.heading("Stages", height + 12 * len(label))
            paper.need(height + 12 * len(label))
            for line in label:
                paper.paragraph(line, bold=True)
            for k, lines in zip(row, words, strict=True):
                x, y = MARGIN + (k - first) * width, paper.y
                paper.box(x, y, width - 4, 13, style.TARMAC)
                green, split = node.plan.new.displayed[k], node.plan.new.splits[k]
                title = (
                    f"Stage {style.shortened(stages[k], 10)}: {f'{green} s green' if green else f'{split} s, clearing'}"
                )
                paper.text(x + 3, y + 6.5, title, bold=True)
                _draw_stage(paper, complex(x + (side if beside else width) / 2, y + 14 + side / 2), radius, node, k)
                x, y = (x + side, y + 14 + max(side - len(lines) * _LINE, 0) / 2) if beside else (x, y + 14 + side)
                for n, (lead, rest) in enumerate(lines):
                    paper.text(x + 3, y + (n + 0.5) * _LINE, lead, _SMALL, bold=True)
                    paper.text(x + 3 + _indent(lead), y + (n + 0.5) * _LINE, rest, _SMALL)
            paper.y += height


def _in_words(node: SignalNode, position: int, room: float) -> Iterator[tuple[str, str]]:
    """Lines of text, each with a bold part and a plain one."""
    for approach, turns in node.running(position) or [("", "No signalled traffic moves.")]:
        if _indent(approach) + text_width(turns, _SMALL) <= room:
            yield approach, turns
        else:
            yield from ((line, "") for line in lines_of(approach, _SMALL, room, bold=True))
            yield from (("", line) for line in lines_of(turns, _SMALL, room - _indent("")))


def _indent(lead: str) -> float:
    return 5 + (text_width(lead, _SMALL, bold=True) if lead else 0)


def _draw_stage(paper: Paper, centre: complex, radius: float, node: SignalNode, position: int) -> None:
    def placed(*points: complex) -> list[complex]:
        return [centre + radius * point.conjugate() for point in points]

    def arrow(path: Sequence[complex], colour: str, width: float, dashed: bool = False) -> None:
        paper.line(placed(*path), colour, width, codes=CURVE if len(path) > 2 else None, dashed=dashed)
        along = (path[-1] - path[-2]) / abs(path[-1] - path[-2])
        paper.polygon(placed(*(path[-1] + along * corner for corner in (0.075j, 0.17, -0.075j))), colour)

    arms, ribbons = node.schematic.arms, {ribbon.turn: ribbon.path for ribbon in node.schematic.ribbons}
    paper.polygon(placed(*(cmath.rect(0.42, math.tau * n / 16) for n in range(16))), style.TARMAC)
    for arm in arms:
        paper.line(placed(0j, cmath.rect(1, arm.angle)), style.TARMAC, 0.84 * radius)
        (tag,) = placed(cmath.rect(1 + 7 / radius, arm.angle))
        paper.text(tag.real, tag.imag, arm.tag, _SMALL, colour=style.MUTED, align=0.5)
    for move in sorted(node.movements, key=lambda move: bool(move.stages)):
        inward = [cmath.rect(reach, arms[move.arm].angle) for reach in (0.9, 0.45)]
        path = ribbons.get(move.turn) if move.turn >= 0 else inward
        if path and position in move.stages:
            arrow(path, GREEN, 1.4, position in move.yields)
        elif path and not move.stages:
            arrow(path, style.FAINT, 0.6)


def lights(timing: StageTiming, move: Movement, *, effective: bool = False) -> list[tuple[str, int]]:
    shown = turn_lights(timing, move.stages, move.yields, effective=effective)
    return [(style.LIGHTS[colour], seconds) for colour, seconds in shown]


def draw_cycle(paper: Paper, nodes: Sequence[SignalNode], *, effective: bool) -> None:
    """A bar for each set of an approach's turns that see the same lights, under a scale of the stages."""
    stages, timing, _ = nodes[0].plan
    left, scale = MARGIN + _LABELS, (ROOM - _LABELS) / timing.cycle

    def draw_scale() -> None:
        paper.text(MARGIN, paper.y + 4, "Seconds from the start of the first stage", _SMALL, colour=style.MUTED)
        paper.text(MARGIN, paper.y + 14.5, "Stage", _SMALL, colour=style.MUTED)
        for stage, start, split in zip(stages, timing.starts, timing.splits, strict=True):
            x, width = left + start * scale, split * scale
            paper.box(x, paper.y + 9, max(width - 0.8, 0), 11, style.RULE)
            _label(paper, x, paper.y + 14.5, width, stage, style.INK)
            if width > text_width(str(start), _SMALL) + (16 if stage == stages[-1] else 2):
                paper.text(x, paper.y + 4, str(start), _SMALL, colour=style.MUTED)
        paper.text(MARGIN + ROOM, paper.y + 4, str(timing.cycle), _SMALL, colour=style.MUTED, align=1)
        paper.y += 22

    bars = [bar for node in nodes for bar in _bars(node, labelled=len(nodes) > 1)]
    paper.heading(
        f"{'Effective greens' if effective else 'Lights'} through the cycle", 22 + min(len(bars), 12) * (_BAR + 2) + 14
    )
    draw_scale()
    for label, move in bars:
        lines = lines_of(label, _SMALL, _LABELS - 6 if move else ROOM, bold=not move)
        height = (len(lines) - 1) * _LINE + _BAR + 2
        if paper.need(height + (14 if move else 28)):
            draw_scale()
        for n, line in enumerate(lines):
            paper.text(MARGIN, paper.y + _BAR / 2 + n * _LINE, line, _SMALL, bold=not move)
        x = left
        for colour, seconds in lights(timing, move, effective=effective) if move else ():
            _draw_light(paper, x, seconds * scale, colour)
            if colour != RED:
                _label(paper, x, paper.y + _BAR / 2, seconds * scale, str(seconds), style.ink_on(colour))
            x += seconds * scale
        paper.y += height
    x, paper.y = left, paper.y + 2
    others = [(RED, "red, and lost time")] if effective else [(AMBER, "amber"), (RED, "red")]
    for colour, name in [(GREEN, "green"), (GIVING_WAY, "green, giving way"), *others]:
        _draw_light(paper, x, 14, colour)
        paper.text(x + 18, paper.y + _BAR / 2, name, _SMALL, colour=style.MUTED)
        x += 32 + text_width(name, _SMALL)
    paper.y += _BAR + 2


def _bars(node: SignalNode, *, labelled: bool) -> Iterator[tuple[str, Movement | None]]:
    alike: dict[object, list[Movement]] = defaultdict(list)
    for move in node.movements:
        if move.stages:
            alike[move.arm, move.stages, move.yields].append(move)
    if labelled and alike:
        yield node_label(node), None
    for moves in alike.values():
        yield f"{node.approach(moves[0].arm)}: {', '.join(move.name for move in moves)}", moves[0]


def _draw_light(paper: Paper, x: float, width: float, colour: str) -> None:
    """Red is a thin line, so that a grey print can be read."""
    height = 1.2 if colour == RED else _BAR
    paper.box(x, paper.y + (_BAR - height) / 2, width, height, colour)


def _label(paper: Paper, x: float, y: float, width: float, text: str, colour: str) -> None:
    if width > text_width(text, _SMALL):
        paper.text(x + width / 2, y, text, _SMALL, colour=colour, align=0.5)
