"""What the SUMO benchmarks share: finding a scenario, running it, and the plans that SUMO's own tools make for it.

A plan is an additional file that is loaded last, so that its programs are the ones that run.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ElementTree

import sumo
from common import outside
from defusedxml.ElementTree import parse

from combsig.formats.sumo.running import run_sumo

HOME = Path(sumo.SUMO_HOME)
SHORTEST_GREEN, LONGEST_GREEN = 5, 50  # s, under actuated control


class Run(NamedTuple):
    lost_s: float  # per trip, waiting to enter included
    vehicles: int
    teleports: int
    cpu_s: float


def add_scenario_arguments(parser):
    parser.add_argument("scenarios", nargs="*", help="names, or patterns such as 'dev_*'; all by default")
    parser.add_argument("--made", type=Path, metavar="FOLDER", help="add the scenarios that sumo_scenarios.py put here")
    parser.add_argument("--seeds", type=int, default=3, help="the runs of each plan")


def chosen_scenarios(arguments):
    """Each scenario's .sumocfg, the public ones first."""
    found = []
    for home in filter(None, [outside("data/sumo"), arguments.made]):
        found += sorted(home.glob("*/*.sumocfg")) or sys.exit(f"No folder in {home} holds a .sumocfg.")
    for pattern in arguments.scenarios:
        if not any(config.parent.match(pattern) for config in found):
            sys.exit(f"There is no scenario {pattern}. There are {', '.join(config.parent.name for config in found)}.")
    return [config for config in found if any(map(config.parent.match, arguments.scenarios or ["*"]))]


@contextmanager
def working_copy(config):
    """A scenario may write files beside itself."""
    with tempfile.TemporaryDirectory() as scratch:
        for file in filter(Path.is_file, config.parent.iterdir()):
            shutil.copyfile(file, Path(scratch, file.name))
        yield Path(scratch, config.name)


def call(program, *arguments, folder):
    """Run one of SUMO's programs or Python tools."""
    start = [sys.executable, HOME / "tools" / program] if program.endswith(".py") else [HOME / "bin" / program]
    done = subprocess.run([*start, *map(str, arguments)], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{program} failed: {done.stderr.strip()[-500:]}")


def files(config, option):
    found = parse(config).find(f".//{option}")
    return [] if found is None else [config.with_name(name.strip()) for name in found.get("value").split(",")]


def run(config, plan, seed, *options):
    """One run, which goes on until the network is empty. With no plan, the scenario keeps its own."""
    additional = ",".join(map(str, filter(None, [*files(config, "additional-files"), plan])))
    before = _children_cpu()
    done = run_sumo(config, seed, ["--end", -1, "--no-step-log", *options, *(["-a", additional] if additional else [])])
    return Run(done.lost_s, done.trips, done.teleports, _children_cpu() - before)


def _children_cpu():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def running_programs(config, plan=None):
    """The program loaded last for each signal."""
    loaded = filter(None, [*files(config, "net-file"), *files(config, "additional-files"), plan])
    return {program.get("id"): program for file in loaded for program in parse(file).iter("tlLogic")}


def write_plan(config, programs, name):
    root = Element("additional")
    for program in programs.values():
        program.set("programID", name)
        root.append(program)
    ElementTree(root).write(plan := config.with_name(f"{name}.add.xml"))
    return plan


def driven_routes(config, plan=None):
    """The file of the routes that vehicles take, on a seed that scores no plan."""
    flags = [f"--vehroute-output.{flag}" for flag in ("last-route", "sorted", "intended-depart")]
    run(config, plan, 0, "--vehroute-output", routes := config.with_name("driven.xml"), *flags)
    return routes


def actuated_plan(config):
    """The scenario's own stages under SUMO's actuated control. A green may always last as long as today's."""
    programs = running_programs(config)
    for program in programs.values():
        program.set("type", "actuated")
        for phase in program.iter("phase"):
            seconds, lights = float(phase.get("duration")), set(phase.get("state"))
            is_stage = seconds >= SHORTEST_GREEN and lights & set("Gg") and not lights & set("yu")
            low, high = (SHORTEST_GREEN, max(LONGEST_GREEN, seconds)) if is_stage else (seconds, seconds)
            phase.attrib.update(minDur=str(low), maxDur=str(high))
    return write_plan(config, programs, "actuated")


def coordinator_plan(config, routes, plan=None):
    """The programs that run, with the offsets that tlsCoordinator.py gives them."""
    programs, name = running_programs(config, plan), f"{plan.name.split('.')[0] if plan else 'own'}_offsets"
    flags = ["-n", *files(config, "net-file"), "-r", routes, "-a", write_plan(config, programs, name)]
    call("tlsCoordinator.py", *flags, "-o", "offsets.xml", folder=config.parent)
    for found in parse(config.with_name("offsets.xml")).iter("tlLogic"):
        programs[found.get("id")].set("offset", found.get("offset"))
    return write_plan(config, programs, name)
