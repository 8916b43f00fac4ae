"""How time and memory grow up to a million links: `combsig run` on synthetic regions, from reading to the report."""

import argparse
import json
import resource
import shutil
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import numpy as np
from common import measured, print_machine, print_table

SIZES = (100_000, 330_000, 1_000_000)
# Each step, and where the command finds the function that does it.
STEPS = {
    "read and check": "api.solving:read_model",
    "lay out": "solver.solve:set_up",
    "start": "solver.solve:cold_start",
    "iterate": "equilibria.multistart:solve",
    "make tables": "solver.solve:tabulate",
    "check for drained roads": "api.solving:with_drained_roads",
    "write tables, routes and model": "report.folders:write_results",
    "report.html": "report.run:report_page",
    "workbook": "report.run:write_workbook",
    "maps": "report.pictures:map_files",
}


def clocks():
    """CPU seconds, those of ended children included, and wall seconds."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.process_time() + children.ru_utime + children.ru_stime, time.perf_counter()])


def timed_command(model, output, *flags):
    """The command itself, with a clock round each step. It has no second process, so that every step is counted."""
    from combsig.cli.libraries import load_sparingly

    load_sparingly()
    from combsig.cli.main import app

    spent, running = {step: np.zeros(2) for step in STEPS}, []

    def timed(step, function):
        def call(*arguments, **keywords):
            running.append(step)
            before, answer = clocks(), function(*arguments, **keywords)
            spent[running.pop()] += (taken := clocks() - before)
            if running:  # a step within another counts once
                spent[running[-1]] -= taken
            return answer

        return call

    for step, place in STEPS.items():
        module, name = import_module(f"combsig.{place.split(':')[0]}"), place.split(":")[1]
        setattr(module, name, timed(step, getattr(module, name)))
    app(["run", model, "-o", output, "--gap", "1e-4", *flags], standalone_mode=False)
    print(json.dumps({"steps": {step: taken.tolist() for step, taken in spent.items()}, "cpu": clocks()[0]}))


def generate(links, folder):
    from region import generated_region

    import combsig

    model = generated_region(int(links))
    combsig.write_model(model, folder)
    sizes = {"links": len(model.links), "zones": model.demand["origin"].nunique(), "pairs of zones": len(model.demand)}
    controls = model.nodes["control"].value_counts()
    print(json.dumps(sizes | {"signals": int(controls["signal"]), "priority junctions": int(controls["priority"])}))


def measure(links, folder):
    """A column of the table, and the figures whose growth is wanted."""
    model, out = folder / f"region-{links}", folder / f"results-{links}"
    sizes = json.loads(measured(sys.executable, __file__, "--generate", links, model)[0])
    output, wall, memory = measured(sys.executable, __file__, "--run", model, out)
    run, summary = json.loads(output.splitlines()[-1]), json.loads((out / "summary.json").read_text())
    column = {name: f"{count:,}" for name, count in sizes.items()}
    column |= {"iterations": summary["iterations"], "relative gap": f"{summary['relative_gap']:.1e}"}
    for step, (cpu, own_wall) in (run["steps"] | {"whole command": (run["cpu"], wall)}).items():
        column[f"{step}, CPU s (wall s)"] = f"{cpu:.1f} ({own_wall:.1f})"
    column |= {"peak MB": f"{memory:,.0f}", "report.html, MB": f"{(out / 'report.html').stat().st_size / 1e6:.0f}"}
    if shutil.which("chromium"):
        from report_speed import time_page

        column["report usable after, s"] = f"{time_page(out / 'report.html')[0]:.1f}"
    job = {"links x zones": sizes["links"] * sizes["zones"], "links": sizes["links"]}
    return column, job | {"CPU time": run["cpu"], "wall time": wall, "memory": memory}


def main(sizes, folder):
    measure(10_000, folder)  # so that no run that counts has to compile
    columns, figures = zip(*(measure(links, folder) for links in sizes), strict=True)
    for column, own in zip(columns, figures, strict=True):
        column |= {f"growth of {name}": f"{value / figures[0][name]:.1f}" for name, value in own.items()}
    print_machine()
    names = [name for name in columns[0] if name != "links"]
    print_table([{"links": name} | {column["links"]: column[name] for column in columns} for name in names])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("links", type=int, nargs="*", default=SIZES, help="the sizes; growth is from the first")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the models and their results here")
    parser.add_argument("--generate", nargs=2, metavar=("LINKS", "MODEL"), help="only write one region")
    parser.add_argument("--run", nargs=2, metavar=("MODEL", "OUT"), help="only time one run")
    given = parser.parse_args()
    if given.generate:
        generate(*given.generate)
    elif given.run:
        timed_command(*given.run)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(given.links, (given.keep or Path(scratch)).resolve())
