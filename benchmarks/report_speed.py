"""How long the maps and the report take, and how soon the page is usable: `python benchmarks/report_speed.py [CASE]`.

CASE is a model folder, or one of COMBSIG_DATA's cases; the default is berlin-center. Each time is the median of three.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import REPEATS, outside
from playwright.sync_api import sync_playwright

import combsig

PAINTED = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def seconds(action):
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def time_page(path):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))

        def open_page():
            for context in browser.contexts:
                context.close()
            page = browser.new_page(viewport={"width": 1366, "height": 800}, offline=True)
            page.goto(path.as_uri(), timeout=0)
            page.wait_for_selector("body[data-ready]", timeout=0)
            page.evaluate(PAINTED)

        def switch_layer():
            page = browser.contexts[0].pages[0]
            page.click("[data-layer=saturation]")
            page.evaluate(PAINTED)

        return seconds(open_page), seconds(switch_layer)


def main(case="berlin-center"):
    model = Path(case) if Path(case).is_dir() else outside("cases", case)
    result = combsig.solve(combsig.read_model(model))
    with tempfile.TemporaryDirectory() as scratch:
        folder = result.write(Path(scratch) / "out", maps=False)
        command = [sys.executable, "-m", "combsig", "report", folder]
        drawing = seconds(lambda: subprocess.run(command, check=True, capture_output=True))
        opening, switching = time_page(folder / "report.html")
        size = (folder / "report.html").stat().st_size / 1e6
    print("| model | links | `combsig report`, s | page, MB | until usable, s | switch layer, s |")
    print("|---|---|---|---|---|---|")
    print(f"| {model.name} | {len(result.links):,} | {drawing:.1f} | {size:.1f} | {opening:.1f} | {switching:.1f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
