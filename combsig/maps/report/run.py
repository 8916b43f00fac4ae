"""A run's report: one page that opens offline."""

from __future__ import annotations

from typing import TYPE_CHECKING

from combsig.maps.ground import roads
from combsig.maps.plans import signal_plans
from combsig.maps.report import contents, plots
from combsig.maps.report.background import OPENSTREETMAP, background_at
from combsig.maps.report.blocks import Headlines, Include, Section
from combsig.maps.report.extras import extra_sections
from combsig.maps.report.map_data import map_data
from combsig.maps.report.page import render_page
from combsig.maps.wording import gap_text
from combsig.model.wording import counted

if TYPE_CHECKING:
    from combsig.model.results import Solution


def report_page(solution: Solution, *, background: str | None = None) -> str:
    """The page's HTML. `background` is the address of the map tiles that its reader may switch on."""
    summary, plans = solution.summary, signal_plans(solution)
    data = map_data(solution, plans)
    tiles = background_at(background or OPENSTREETMAP)
    mapped = data["shapes"] is not None
    sections = [
        Section("", [Headlines(contents.headlines(solution)), Include("map.html")], "Map" if mapped else ""),
        contents.traffic_section(solution, mapped=mapped),
        contents.delay_section(solution),
        contents.greens_section(solution, plans),
        *extra_sections(solution),
        contents.convergence_section(solution),
        contents.assumptions_section(solution),
    ]
    size = f"{counted(roads(solution).sum(), 'link')}, {counted(len(plans), 'signal')}"
    return render_page(
        summary["name"] or "Traffic flows and signal greens",
        sections,
        subtitle=f"Traffic flows and signal greens: {size}" if summary["name"] else size,
        solutions=[solution],
        template="run.html",
        summary=summary,
        gap=gap_text(summary),
        data=data,
        background=tiles if mapped and data["shapes"]["placed"] else None,
        plots={"map": plots.map_plot() if mapped else None, "chart": plots.convergence_plot(solution)},
        bokeh=plots.bokeh_script(),
    )
