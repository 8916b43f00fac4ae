"""The figures and shapes behind the interactive map, as plain lists for the page's scripts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from combsig.maps import style
from combsig.maps.arms import Schematic, exit_arrows, schematics
from combsig.maps.ground import can_be_mapped, ground_at, roads
from combsig.maps.plans import Plan, approach_stages
from combsig.maps.wording import CONTROLS, QUANTITIES, junction_name, level_labels, vehicle_hours

if TYPE_CHECKING:
    from combsig.model.results import Solution

_GRID = 200_000  # Coordinates go as whole steps, this many across the network.
_SCHEMATIC = 100  # An arm's length in the page's drawings.
_WEB_MERCATOR = 3857


def map_data(solution: Solution, plans: dict[Any, Plan]) -> dict[str, Any]:
    return {
        "side": -1 if solution.model.settings.driving_side == "left" else 1,
        "style": _style(),
        "quantities": {name: quantity._asdict() for name, quantity in QUANTITIES.items()},
        "links": _links(solution, plans),
        "junctions": _junctions(solution, plans),
        "turns": _turns(solution.turns),
        "shapes": _shapes(solution) if can_be_mapped(solution) else None,
    }


def _style() -> dict[str, Any]:
    colours = [*style.SATURATION.colours, *style.DELAY.colours, *style.STAGES, style.LOST_TIME]
    return {
        "saturation": {name: getattr(style.SATURATION, name) for name in ("title", "colours", "labels")},
        "levels": style.LEVELS,
        "signalLevels": level_labels(signal=True),
        "otherLevels": level_labels(signal=False),
        "stages": style.STAGES,
        "inkOn": {colour: style.ink_on(colour) for colour in colours},
        **{name.lower(): getattr(style, name) for name in ("INK", "MUTED", "FAINT", "ROAD", "TARMAC", "LOST_TIME")},
    }


def _figures(table: Any, *columns: str) -> dict[str, list[Any]]:
    """Columns rounded just as the page shows them, with the class of the unrounded saturation."""
    found: dict[str, list[Any]] = {"band": style.SATURATION.index(table["saturation"]).tolist()}
    for name in columns:
        decimals = QUANTITIES[name].decimals or None
        found[name] = [round(v, decimals) if math.isfinite(v) else None for v in table[name].astype(float).tolist()]
    return found | {"los": table["los"].tolist()}


def _texts(column: Any) -> list[str]:
    """Ids go as text, since JavaScript's numbers lose the last digits of long ones."""
    return list(map(str, column.tolist()))


def _links(solution: Solution, plans: dict[Any, Plan]) -> dict[str, Any]:
    links = solution.links
    return {
        **{name: _texts(links[name]) for name in ("link_id", "from_node", "to_node", "name")},
        **_figures(links, "flow", "saturation", "time_s", "delay_s", "green_s", "queue_m"),
        "road": roads(solution).astype(int).tolist(),
        "stages": approach_stages(solution, plans),
    }


def _turns(turns: Any) -> dict[str, Any]:
    return {"movement": turns["movement"].tolist(), **_figures(turns, "flow", "saturation", "delay_s")}


def _junctions(solution: Solution, plans: dict[Any, Plan]) -> dict[str, Any]:
    junctions = solution.junctions.assign(hours=vehicle_hours(solution.junctions))
    nodes = junctions["node_id"].tolist()
    guessed = solution.model.nodes.loc[solution.model.nodes["inferred"], "node_id"]
    stages = list(zip(solution.turns["stage"].tolist(), solution.turns["yields"].tolist(), strict=True))
    drawings = zip(nodes, schematics(solution, nodes), strict=True)
    return {
        "node_id": _texts(junctions["node_id"]),
        "name": list(map(junction_name, nodes, junctions["name"])),
        "control": [CONTROLS.get(control, "Junction") for control in junctions["control"]],
        "inferred": junctions["node_id"].isin(guessed).astype(int).tolist(),
        **_figures(junctions, "flow", "delay_s", "saturation", "queue_m", "hours"),
        "size": [float(f"{hours:.3g}") for hours in junctions["hours"]],
        "plan": [plans.get(node) for node in nodes],
        "drawing": [_drawing(schematic, plans.get(node), stages) for node, schematic in drawings],
    }


def _flat(points: Sequence[complex]) -> list[int]:
    """x and y in turn, with y downwards as on a screen."""
    return [round(_SCHEMATIC * part) for point in points for part in (point.real, -point.imag)]


def _drawing(schematic: Schematic, plan: Plan | None, stages: list[tuple[str, str]]) -> list[Any]:
    """Arms, ribbons and exit arrows, as lists in the order that junction.js unpacks them."""
    arms = [[arm.tag, round(-math.degrees(arm.angle)), arm.entry, arm.exit] for arm in schematic.arms]
    ribbons = [
        [
            *(ribbon.turn, ribbon.start, ribbon.end, round(_SCHEMATIC * ribbon.width, 1), _flat(ribbon.path)),
            *(plan.positions(listed) if plan else [] for listed in stages[ribbon.turn]),
        ]
        for ribbon in schematic.ribbons
    ]
    return [arms, ribbons, [[arm, *_flat([tip]), round(_SCHEMATIC * w)] for arm, tip, w in exit_arrows(schematic)]]


def _shapes(solution: Solution) -> dict[str, Any]:
    """Lines and points on a square grid: of Web Mercator, which background maps use, if the model has a CRS."""
    links, junctions = solution.links.geometry, solution.junctions.geometry
    ground = ground_at(solution, *links.total_bounds.reshape(2, 2).mean(axis=0))
    placed, metres = ground.north is not None, ground.per_x
    if placed:
        links, junctions = links.to_crs(_WEB_MERCATOR), junctions.to_crs(_WEB_MERCATOR)
        metres = 1 / math.cosh(links.total_bounds[1::2].mean() / 6_378_137)
    corner, far = links.total_bounds.reshape(2, 2)
    step = float((far - corner).max()) / _GRID or 1.0
    xy, line = shapely.get_coordinates(shapely.simplify(np.asarray(links), 2 * step), return_index=True)
    found, row = shapely.get_coordinates(np.asarray(junctions), return_index=True)
    points = dict(zip(row.tolist(), np.rint((found - corner) / step).astype(int).tolist(), strict=True))
    return {
        "corner": corner.tolist(),
        "step": step,
        "placed": placed,
        "metresPerUnit": metres if ground.measured else None,
        "counts": np.bincount(line, minlength=len(links)).tolist(),
        "moves": np.diff(np.rint((xy - corner) / step).astype(int), axis=0, prepend=0).ravel().tolist(),
        "points": [points.get(row) for row in range(len(junctions))],
    }
