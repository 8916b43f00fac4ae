"""What the report's scripts work on: the result as compact JSON, the Bokeh plots, and the background tiles."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from bokeh import models
from bokeh.embed import json_item
from bokeh.plotting import figure
from bokeh.resources import Resources
from markupsafe import Markup

from combsig.errors import Fault, InputError
from combsig.maps import style
from combsig.maps.geography import can_be_mapped, driving_side, link_directions, map_scale, roads
from combsig.maps.junction import Schematic, exit_arrows, schematics
from combsig.maps.style import CONTROLS, QUANTITIES, junction_name, level_labels
from combsig.results.findings import Comparison
from combsig.results.places import IN_FULL
from combsig.results.result import Result, vehicle_hours
from combsig.results.run_notes import greens_caption, own_labels, run_label
from combsig.results.signal_plan import SignalPlan, approach_stages
from combsig.wording import NO_MAPS

OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"

_GRID = 200_000  # Coordinates go as whole steps, this many across the network.
_SCHEMATIC = 100  # An arm's length in the page's drawings.
_WEB_MERCATOR = 3857
_FONT = 'system-ui, "Segoe UI", "Noto Sans", Arial, sans-serif'
_LETTERING = {"text_font": _FONT, "text_font_style": "normal", "text_font_size": "12px", "text_color": style.MUTED}
_LEAST_GAP = 1e-16  # A logarithmic axis has no place for a gap of exactly 0.


class Background(NamedTuple):
    """`origin` is the only place that the page's security policy lets it load anything from."""

    url: str
    origin: str
    host: str
    credit: str


def background_at(url: str) -> Background:
    """The tile server at this address, if it is one."""
    address = re.fullmatch(r"(https?://([A-Za-z0-9.-]+)(?::\d+)?)/\S*", url)
    if not address or not all(f"{{{part}}}" in url.lower() for part in "zxy"):
        fix = f"Give the address of its tiles with {{z}}, {{x}} and {{y}} in it, as {OPENSTREETMAP}."
        raise InputError(Fault(f"The background {url!r} is not a tile server's address", fix))
    origin, host = address.groups()
    return Background(url, origin, host, "© OpenStreetMap contributors" if url == OPENSTREETMAP else f"Map: {host}")


def live_map(
    result: Result,
    states: dict[str, dict[str, Any]],
    background: str | None,
    *,
    drawn: Result | Comparison | None = None,
    scheme: dict[str, Any] | None = None,
    chart: Any = None,
) -> dict[str, Any]:
    """What live.html needs. The last of `states` is row for row with the tables of `drawn`, or else of `result`."""
    tiles, drawn = background_at(background or OPENSTREETMAP), drawn or result
    shapes = _shapes(result, drawn.links.geometry, drawn.junctions.geometry) if can_be_mapped(result) else None
    data = {
        "side": driving_side(result),
        "style": _style(),
        "quantities": {name: quantity._asdict() for name, quantity in QUANTITIES.items()},
        "inFull": IN_FULL,
        "states": states,
        "scheme": scheme,
        "shapes": shapes,
    }
    return {
        "data": data,
        "no_maps": NO_MAPS,
        "background": tiles if shapes and shapes["placed"] else None,
        "plots": {"map": _map_plot() if shapes else None, "chart": chart},
        "bokeh": _bokeh_script(),
    }


def run_state(result: Result, plans: dict[Any, SignalPlan]) -> dict[str, Any]:
    """A run's tables, column by column, as common.js unpacks them."""
    return {
        "greens": {"label": run_label(result), "caption": greens_caption(result)},
        "links": _links(result, plans),
        "junctions": _junctions(result, plans),
        "turns": _turns(result.turns),
    }


def _style() -> dict[str, Any]:
    colours = [
        *style.SATURATION.colours,
        *style.DELAY.colours,
        *style.STAGES,
        style.LOST_TIME,
        style.MORE,
        style.LESS,
        *style.LANES.colours,
    ]
    return {
        "saturation": {name: getattr(style.SATURATION, name) for name in ("title", "colours", "labels")},
        "levels": style.LEVELS,
        "signalLevels": level_labels(signal=True),
        "otherLevels": level_labels(signal=False),
        "stages": style.STAGES,
        **{name.lower(): getattr(style, name) for name in ("WARNING", "MORE", "LESS", "SCHEME")},
        "inkOn": {colour: style.ink_on(colour) for colour in colours},
        **{name.lower(): getattr(style, name) for name in ("INK", "MUTED", "FAINT", "ROAD", "TARMAC", "LOST_TIME")},
    }


def rounded(table: pd.DataFrame, *columns: str) -> dict[str, list[Any]]:
    """Columns rounded just as the page shows them."""
    found = {}
    for name in columns:
        decimals = QUANTITIES[name].decimals or None
        found[name] = [round(v, decimals) if math.isfinite(v) else None for v in table[name].astype(float).tolist()]
    return found


def _figures(table: pd.DataFrame, *columns: str) -> dict[str, list[Any]]:
    """Rounded columns, with the class of the unrounded saturation and the level of service."""
    bands = style.SATURATION.index(table["saturation"]).tolist()
    return {"band": bands, **rounded(table, *columns), "los": style.grades(table).tolist()}


def _texts(column: pd.Series) -> list[str]:
    """Ids go as text, since JavaScript's numbers lose the last digits of long ones."""
    return list(map(str, column.tolist()))


def link_labels(links: pd.DataFrame) -> dict[str, list[Any]]:
    texts = {name: _texts(links[name]) for name in ("link_id", "from_node", "to_node", "name")}
    return texts | {"direction": link_directions(links).tolist()}


def junction_labels(junctions: pd.DataFrame) -> dict[str, list[Any]]:
    return {
        "node_id": _texts(junctions["node_id"]),
        "name": list(map(junction_name, junctions["node_id"], junctions["name"])),
        "control": [CONTROLS.get(control, "Junction") for control in junctions["control"]],
    }


def _links(result: Result, plans: dict[Any, SignalPlan]) -> dict[str, Any]:
    links = result.links
    return {
        **link_labels(links),
        **rounded(result.model.links, "lanes", "capacity"),
        **_figures(links, "flow", "saturation", "time_s", "delay_s", "green_s", "queue_m"),
        "road": roads(result).astype(int).tolist(),
        "stages": approach_stages(result, plans),
    }


def _turns(turns: pd.DataFrame) -> dict[str, Any]:
    return {"movement": turns["movement"].tolist(), **_figures(turns, "flow", "capacity", "saturation", "delay_s")}


def _junctions(result: Result, plans: dict[Any, SignalPlan]) -> dict[str, Any]:
    junctions = result.junctions.assign(hours=vehicle_hours(result.junctions))
    nodes = junctions["node_id"].tolist()
    guessed = result.model.nodes.loc[result.model.nodes["inferred"], "node_id"]
    stages = list(zip(result.turns["stage"].tolist(), result.turns["yields"].tolist(), strict=True))
    drawings = zip(nodes, schematics(result, nodes), strict=True)
    return {
        **junction_labels(junctions),
        "inferred": junctions["node_id"].isin(guessed).astype(int).tolist(),
        "own": own_labels(result, junctions["node_id"]),
        **_figures(junctions, "flow", "delay_s", "saturation", "queue_m", "hours"),
        "size": [float(f"{hours:.3g}") for hours in junctions["hours"]],
        "plan": [rings(plans[node]) if node in plans else None for node in nodes],
        "drawing": [_drawing(schematic, plans.get(node), stages) for node, schematic in drawings],
    }


def rings(plan: SignalPlan) -> list[Any]:
    """What the page draws of a plan, in the order that its scripts unpack."""
    return [plan.stages, *([timing.greens, timing.lost] for timing in (plan.new, plan.today))]


def _flat(points: Sequence[complex]) -> list[int]:
    """x and y in turn, with y downwards as on a screen."""
    return [round(_SCHEMATIC * part) for point in points for part in (point.real, -point.imag)]


def _drawing(schematic: Schematic, plan: SignalPlan | None, stages: list[tuple[str, str]]) -> list[Any]:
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


def _shapes(result: Result, links: gpd.GeoSeries, junctions: gpd.GeoSeries) -> dict[str, Any]:
    """Lines and points on a square grid: of Web Mercator, which background maps use, if the model has a CRS."""
    scale = map_scale(result, links.total_bounds)
    placed, metres = scale.north is not None, scale.per_x
    if placed:
        links, junctions = links.to_crs(_WEB_MERCATOR), junctions.to_crs(_WEB_MERCATOR)
        # A unit of Mercator covers cos(latitude) = 1 / cosh(y / the Earth's radius) metres.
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
        "metresPerUnit": metres if scale.measured else None,
        "counts": np.bincount(line, minlength=len(links)).tolist(),
        "moves": np.diff(np.rint((xy - corner) / step).astype(int), axis=0, prepend=0).ravel().tolist(),
        "points": [points.get(row) for row in range(len(junctions))],
    }


def _bokeh_script() -> Markup:
    """BokehJS, from the installed package."""
    return Markup(Resources(mode="inline", components=["bokeh"], log_level="warn").render_js())


def _source(name: str, *columns: str) -> Any:
    return models.ColumnDataSource({column: [] for column in columns}, name=name)


def _map_plot() -> Any:
    """An empty plot, whose named sources the scripts fill at each view."""
    zoom = models.WheelZoomTool(zoom_on_axis=False, maintain_focus=False, speed=1 / 400)
    plot = figure(
        name="map",
        x_range=(0, 1),
        y_range=(0, 1),
        x_axis_type=None,
        y_axis_type=None,
        sizing_mode="stretch_both",
        tools=[models.PanTool(), zoom],
        active_scroll=zoom,
        toolbar_location=None,
        min_border=0,
        outline_line_color=None,
        lod_threshold=None,
        context_menu=None,
    )
    # The tile source has no address until the reader asks for a background.
    tiles = plot.add_tile(models.WMTSTileSource(url="", max_zoom=19), visible=False, alpha=0.45)
    tiles.name = "background"
    lines = _source("lines", "xs", "ys", "colour", "width")
    plot.multi_line("xs", "ys", color="colour", line_width="width", line_join="round", source=lines)
    dots = _source("dots", "x", "y", "size", "colour", "edge")
    plot.scatter("x", "y", size="size", fill_color="colour", line_color="edge", source=dots)
    radii = {
        f"{edge}_radius{suffix}": v for edge in ("inner", "outer") for suffix, v in (("", edge), ("_units", "screen"))
    }
    wedges = _source("wedges", "x", "y", "inner", "outer", "start", "end", "colour")
    plot.annular_wedge(
        "x", "y", start_angle="start", end_angle="end", fill_color="colour", line_color=None, source=wedges, **radii
    )
    for name, backing in (("names", style.PAPER), ("figures", None)):
        plot.text(
            "x",
            "y",
            text="text",
            angle="angle",
            text_color="colour",
            text_font={"value": _FONT},
            text_font_size="11px",
            text_font_style="normal" if backing else "bold",
            anchor="center",
            background_fill_color=backing,
            background_fill_alpha=0.75,
            border_radius=3,
            source=_source(name, "x", "y", "text", "angle", "colour"),
        )
    return json_item(plot)


def convergence_plot(result: Result) -> Any:
    """The relative gap at each iteration, with its target."""
    history = result.convergence
    gaps = np.maximum(history["relative_gap"].to_numpy(dtype=float), _LEAST_GAP)
    target = result.summary["options"].get("gap")
    span = [*gaps[np.isfinite(gaps)], *([target] if target else [])] or [1.0]
    last = max(int(history["iteration"].max()), 1) if len(history) else 1
    plot = figure(
        height=260,
        sizing_mode="stretch_width",
        x_range=(-0.03 * last, 1.03 * last),
        y_range=(min(span) / 4, max(span) * 4),
        y_axis_type="log",
        x_axis_label="Iteration",
        y_axis_label="Relative gap",
        tools=[models.HoverTool(tooltips=[("iteration", "@x"), ("gap", "@y{%.2e}")], formatters={"@y": "printf"})],
        toolbar_location=None,
        outline_line_color=None,
    )
    source = models.ColumnDataSource({"x": history["iteration"].tolist(), "y": gaps})
    plot.line("x", "y", color=style.STAGES[0], line_width=2, source=source)
    dots = plot.scatter("x", "y", color=style.STAGES[0], size=6 if len(history) < 80 else 2, source=source)
    plot.hover.renderers = [dots]
    if target:
        plot.add_layout(models.Span(location=target, dimension="width", line_color=style.MUTED, line_dash="dashed"))
        plot.add_layout(models.Label(x=0, y=target, y_offset=3, text="target", **_LETTERING))
    plot.xaxis.ticker = models.BasicTicker(min_interval=1)
    plot.xgrid.visible = False
    for axis in plot.axis:
        axis.update(axis_line_color=style.RULE, major_tick_line_color=None, minor_tick_line_color=None)
        for part in ("axis_label", "major_label"):
            axis.update(**{f"{part}_{name}": value for name, value in _LETTERING.items()})
    return json_item(plot)
