import random
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import combsig
from combsig.formats.sumo.signals import SumoPhase
from combsig.formats.sumo.writer import retime

# It starts in mid-stage, splits a stage in two, and has an amber between two greens of one movement.
AWKWARD = [
    (10, "GGrrrGg"),
    (3, "yyrrryg"),
    (4, "rrrrrGG"),
    (3.5, "rrrrryy"),
    (2, "rrrrrrr"),
    (2, "rrGGGrr"),
    (30, "rrGGGrr"),
    (3, "rryyyrr"),
    (12, "GGrrrGg"),
]
PROGRAM = "".join(f'<phase duration="{duration}" state="{state}"/>' for duration, state in AWKWARD)
PROGRAM = f'<tlLogic id="cross" type="static" programID="old" offset="7">{PROGRAM}</tlLogic>'


def phases(path):
    return [(float(phase.get("duration")), phase.get("state")) for phase in ElementTree.parse(path).iter("phase")]


def test_todays_plan_comes_back_as_it_was(scenario, tmp_path):
    combsig.export_sumo(
        combsig.solve(combsig.import_model("sumo", scenario(additional=PROGRAM)), policy="fixed"), tmp_path / "plan.xml"
    )
    assert phases(tmp_path / "plan.xml") == AWKWARD
    assert ElementTree.parse(tmp_path / "plan.xml").find("tlLogic").get("offset") == "7"


def test_a_new_plan_is_exported_from_the_results_folder_alone(scenario, tmp_path):
    config = scenario(additional=PROGRAM)
    combsig.write_model(combsig.import_model("sumo", config), tmp_path / "model")
    result = combsig.solve(tmp_path / "model")
    result.write(tmp_path / "out", maps=False)
    shutil.rmtree(tmp_path / "model")
    shutil.rmtree(config.parent)
    command = [sys.executable, "-m", "combsig", "export", "sumo", tmp_path / "out", "-o", tmp_path / "plan.add.xml"]
    subprocess.run(command, check=True, capture_output=True)

    new = phases(tmp_path / "plan.add.xml")
    assert [state for _, state in new] == [state for _, state in AWKWARD]
    assert sum(seconds for seconds, _ in new) == 69.5
    for (seconds, state), (before, _) in zip(new, AWKWARD, strict=True):
        assert seconds == before if "y" in state or "G" not in state else seconds >= min(before, 5)
    again = combsig.import_model(
        "sumo", scenario(additional=ElementTree.tostring(ElementTree.parse(command[-1]).getroot()[0], "unicode"))
    )
    assert again.stages["green_s"].tolist() == pytest.approx(result.stages["green_s"].tolist(), abs=1)
    assert new != AWKWARD


def test_sumo_runs_the_exported_program(scenario, tmp_path):
    sumo = pytest.importorskip("sumo", reason="needs eclipse-sumo")
    config, plan = scenario(), tmp_path / "plan.add.xml"
    combsig.export_sumo(combsig.solve(combsig.import_model("sumo", config)), plan)
    watch = tmp_path / "watch.xml"
    watch.write_text('<additional><timedEvent type="SaveTLSProgram" source="cross" dest="seen.xml"/></additional>')
    files = f"{config.with_name('crossroads.add.xml')},{plan},{watch}"
    subprocess.run([f"{sumo.SUMO_HOME}/bin/sumo", "-c", config, "-a", files, "-e", "100", "-X", "never"], check=True)
    assert phases(tmp_path / "seen.xml")[:6] == phases(plan)


@pytest.mark.parametrize("seed", range(30))
def test_whole_seconds_keep_the_cycle_and_the_minimums(seed):
    chance = random.Random(seed)
    stages = [
        [SumoPhase(3 * n + k, chance.randint(1, 30), "G" * (n + 1)) for k in range(2)] + [SumoPhase(3 * n + 2, 3, "y")]
        for n in range(chance.randint(1, 6))
    ]
    lengths = [sum(phase.shortest for phase in stage) + chance.choice([0, 40 * chance.random()]) for stage in stages]
    new = retime(stages, lengths, [False] * len(stages))
    assert sum(phase.duration for phase in new) == round(sum(lengths))
    for phase, old in zip(new, [phase for stage in stages for phase in stage], strict=True):
        assert phase.duration == 3 if old.state == "y" else phase.duration >= min(old.duration, 5)


def test_results_that_do_not_fit_a_sumo_network_are_refused(scenario, tmp_path):
    with pytest.raises(combsig.InputError, match="no signal from a SUMO network"):
        combsig.export_sumo(combsig.solve(combsig.read_example("paper")), tmp_path / "plan.xml")
    model = combsig.import_model("sumo", scenario())
    edited = model.replace(stages=model.stages.assign(sumo_phases=["0:38:GGrrrGg", "<b>", ""]))
    with pytest.raises(combsig.InputError, match="signal cross no longer match"):
        combsig.export_sumo(combsig.solve(edited), tmp_path / "plan.xml")
    assert not (tmp_path / "plan.xml").exists()


def test_a_plan_replaces_an_earlier_plan_but_never_the_network(scenario, tmp_path):
    config = scenario()
    result, network = combsig.solve(combsig.import_model("sumo", config)), next(config.parent.glob("*.net.xml"))
    before = network.read_bytes()
    for _ in range(2):
        combsig.export_sumo(result, tmp_path / "plan.xml")
    with pytest.raises(combsig.InputError, match="not a plan that combsig wrote"):
        combsig.export_sumo(result, network)
    assert network.read_bytes() == before
