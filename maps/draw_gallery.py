"""Redraw this gallery and the QGIS styles: `python maps/draw_gallery.py`.

The reports' pictures need Chromium. Baltimore and Tempe are drawn if COMBSIG_DATA is set, as for the benchmarks.
"""

import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import pypdfium2
from PIL import Image
from playwright.sync_api import sync_playwright

import combsig
from combsig import maps
from combsig.io.qgis import junctions_style, links_style
from combsig.maps.scheme import scheme_extent

HERE = Path(__file__).parent
MAPS = {"flow": maps.flow_map, "green": maps.green_map, "delay": maps.delay_map}


def shrink(name):
    """With a palette, a picture is a third of the size."""
    path = HERE / f"{name}.png"
    Image.open(path).convert("RGB").quantize(
        method=Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE
    ).save(path, optimize=True)


def keep(ax, name):
    maps.save(ax, HERE / f"{name}.png", dpi=150)
    shrink(name)


def photograph_report(found, name="report"):
    """The page of a result or a comparison, with the first junction that it lists chosen."""
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        folder = found.write(Path(scratch) / "out")
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1440, "height": 1130})
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        page.locator(".choices button", has_not_text="veh/h").first.click()
        page.wait_for_timeout(1000)
        page.screenshot(path=HERE / f"{name}.png")
    shrink(name)


def photograph_timings(result, junction, name):
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "timings.pdf"
        combsig.export_timings(result, path, junctions=[junction])
        pypdfium2.PdfDocument(path.read_bytes())[1].render(scale=1.75).to_pil().save(HERE / f"{name}.png")
    shrink(name)


def draw_green_wave(model):
    """High Street on one cycle, with offsets that follow its eastbound traffic."""
    offsets = {4: 0, 5: 26, 7: 82, 8: 32}
    wave = {"change_signal": [{"node_id": node, "cycle": 90, "offset_s": at} for node, at in offsets.items()]}
    simulation = combsig.simulate(combsig.solve(combsig.apply_scenario(model, wave | {"name": "green wave"})), runs=1)
    keep(maps.time_space_diagram(simulation, "High Street & Mill Lane", "Eastgate"), "town-time-space")


def draw_cities(outside):
    base = combsig.solve(outside / "cases" / "baltimore", policy="fixed")
    leaving = {"name": "Orleans Street", "from_node": "Orleans & Wolfe"}
    closure = {"name": "Orleans Street closed from Wolfe Street", "close_link": leaving}
    found = combsig.compare(base, combsig.solve(base.model, scenario=closure, start_from=base, policy="fixed"))
    keep(maps.flow_change_map(found, extent=scheme_extent(found)), "baltimore-closure")

    model = combsig.import_model("utdf", outside / "data" / "utdf" / "Tempe_UTDF" / "UTDF.csv")
    credit = "Signals and counts from the Tempe data of utdf2gmns, under the Apache License 2.0"
    tempe = combsig.solve(
        model.replace(settings=replace(model.settings, name="Tempe", credits=[credit])), policy="fixed"
    )
    simulation = combsig.simulate(tempe, runs=1)
    keep(maps.time_space_diagram(simulation, "University & Priest", "University & Mill"), "tempe-time-space")
    photograph_timings(tempe, "Priest & Fountainhead", "tempe-timings")


def main():
    results = {
        name: combsig.solve(combsig.read_model(HERE.parent / "data" / name)) for name in ("paper", "town", "helsinki")
    }
    for name, result in results.items():
        for subject, draw in MAPS.items():
            keep(draw(result), f"{name}-{subject}")
    town = results["town"]
    keep(maps.junction_sheet(town, town.junctions.nlargest(1, "flow")["node_id"].item()), "town-junction")
    photograph_timings(combsig.optimise(town.model, restarts=0), 5, "town-timings")
    draw_green_wave(town.model)
    styles = {"links-drive-on-right": links_style(left=False), "links-drive-on-left": links_style(left=True)}
    for name, qml in (styles | {"junctions": junctions_style()}).items():
        (HERE / "qgis" / f"{name}.qml").write_text(qml, encoding="utf-8")
    photograph_report(results["helsinki"])
    closed = combsig.solve(
        town.model, scenario={"name": "bridge closed", "close_link": {"link_id": 16}}, start_from=town
    )
    photograph_report(combsig.compare(town, closed), "comparison")
    if "COMBSIG_DATA" in os.environ:
        draw_cities(Path(os.environ["COMBSIG_DATA"]))


if __name__ == "__main__":
    main()
