"""The report's two Bokeh plots. The map starts empty, and the page's scripts fill it for each view."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh import models
from bokeh.embed import json_item
from bokeh.plotting import figure
from bokeh.resources import Resources
from markupsafe import Markup

from combsig.maps import style

if TYPE_CHECKING:
    from combsig.model.results import Solution

_FONT = 'system-ui, "Segoe UI", "Noto Sans", Arial, sans-serif'
_LETTERING = {"text_font": _FONT, "text_font_style": "normal", "text_font_size": "12px", "text_color": style.MUTED}
_LEAST_GAP = 1e-16  # A logarithmic axis has no place for a gap of exactly 0.


def bokeh_script() -> Markup:
    """BokehJS, from the installed package."""
    return Markup(Resources(mode="inline", components=["bokeh"], log_level="warn").render_js())


def _source(name: str, *columns: str) -> Any:
    return models.ColumnDataSource({column: [] for column in columns}, name=name)


def map_plot() -> Any:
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


def convergence_plot(solution: Solution) -> Any:
    history = solution.convergence
    gaps = np.maximum(history["relative_gap"].to_numpy(dtype=float), _LEAST_GAP)
    target = solution.summary["options"].get("gap")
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
