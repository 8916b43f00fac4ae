"""Write a result's page and workbook."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from combsig.errors import Fault, InputError
from combsig.maps.canvas import blank_axes, save
from combsig.maps.frame import can_be_mapped
from combsig.maps.greens import green_map, plan_change_map, spread_map
from combsig.maps.junction import junction_sheet
from combsig.maps.traffic import delay_map, flow_map
from combsig.report.run import report_page
from combsig.report.workbook import write_workbook

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from combsig.results.result import Result


FORMATS = ("png", "svg", "pdf")
NO_MAPS = "No maps were drawn, because the model has no coordinates."

# A table in a result's `extras` may call for a further map: the table's name -> the file's stem and what draws it.
EXTRA_MAPS: dict[str, tuple[str, Callable[..., Axes]]] = {
    "green_spread": ("spread", spread_map),
    "plans": ("plan-change", plan_change_map),
}


def write_page(html: str, path: str | Path) -> None:
    Path(path).write_text(html, encoding="utf-8", errors="replace")


def write_report(result: Result, folder: str | Path, *, background: str | None = None) -> list[Path]:
    """Write report.html and results.xlsx. Gives the files written."""
    page, workbook = Path(folder) / "report.html", Path(folder) / "results.xlsx"
    write_page(report_page(result, background=background), page)
    write_workbook(result, workbook)
    return [page, workbook]


def write_maps(
    result: Result,
    folder: str | Path,
    *,
    formats: Sequence[str] = ("png",),
    junctions: Sequence[object] = (),
    max_flow: float | None = None,
    max_delay: float | None = None,
    **options: Any,
) -> list[Path]:
    """Write the flow, green and delay maps, and a sheet for each of `junctions`. Gives the files written.

    `options` are those that the maps share. A model without coordinates gets no maps.
    """
    if unknown := [name for name in formats if name not in FORMATS]:
        raise InputError(Fault(f"Maps cannot be saved as {unknown[0]!r}", f"Choose from {', '.join(FORMATS)}."))
    drawings = {f"junction-{quote(str(node), safe='')}": partial(junction_sheet, node_id=node) for node in junctions}
    if can_be_mapped(result):
        drawings |= {stem: partial(draw, **options) for stem, draw in _maps(result, max_flow, max_delay)}
    written = []
    for stem, draw in drawings.items():
        ax = draw(result, ax=blank_axes())
        for suffix in dict.fromkeys(formats):
            written.append(Path(folder) / f"{stem}.{suffix}")
            save(ax, written[-1])
    return written


def _maps(result: Result, max_flow: float | None, max_delay: float | None) -> Iterator[tuple[str, Any]]:
    yield "flow", partial(flow_map, max_flow=max_flow)
    yield "green", green_map
    yield "delay", partial(delay_map, max_delay=max_delay)
    yield from (EXTRA_MAPS[name] for name in result.extras if name in EXTRA_MAPS)
