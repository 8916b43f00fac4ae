"""Synchro's average greens as today's plan, and the way back from them."""

import numpy as np
import pytest

import combsig
from tests.formats import synchro_check as check
from tests.formats.test_utdf_export import TODAY, exported, held, random_plan, round_trip

# Phase 1 is now the longer of the two that lead, so the stages are not those of the longest greens.
AVERAGE = "12,52,,13,3,61,,13"


def imported(tmp_path, greens=AVERAGE, control=3, **options):
    text = TODAY.replace("Recall", f"ActGreen,1,{greens}\nRecall").replace(
        "Control Type,1,3", f"Control Type,1,{control}"
    )
    (tmp_path / "UTDF.csv").write_text(text, encoding="utf-8")
    return combsig.import_model("utdf", tmp_path / "UTDF.csv", **{"actuated_greens": True} | options)


def greens_of(model):
    """Each movement's cycle, effective green and its start."""
    found = check.movement_greens(model, model.stages)
    return {code: (cycle, green, *starts % cycle) for (_, code), (cycle, green, starts) in found.items()}


def test_each_phase_has_its_average_green_and_the_coordinated_ones_end_as_before(tmp_path):
    greens = greens_of(imported(tmp_path))
    # The barriers fall at 60 s, as in the file, and 17 s later. Each movement loses 4 s.
    assert [greens[code] for code in ("WBL", "EBT", "WBT", "NBT")] == [
        (90, 12, 77),
        (90, 53, 3),
        (90, 62, 84),
        (90, 13, 60),
    ]


def test_an_uncoordinated_signal_has_the_cycle_that_its_averages_make(tmp_path):
    assert greens_of(imported(tmp_path, "6,20,,10,6,20,,10", control=1))["EBT"][:2] == (49, 21)


def test_the_default_names_the_option_only_where_it_would_matter(tmp_path):
    def named(*arguments):
        model = imported(tmp_path, *arguments, actuated_greens=False)
        assert greens_of(model)["NBT"][1] == 26
        return "--actuated-greens" in " ".join(model.settings.notes)

    assert named() and not named("10,41,,26,20,31,,26") and not named(AVERAGE, 0)


def test_a_phase_that_is_never_called_is_skipped_unless_a_movement_needs_it(tmp_path):
    model = imported(tmp_path, "0,68,,13,0,68,,13")
    assert not model.stages["phases"].str.contains("5").any()  # EBL has phase 2 as well
    assert greens_of(model)["WBL"][1] == 5  # its MinGreen
    assert "import without --actuated-greens" in model.settings.notes[0]
    with pytest.raises(combsig.InputError, match="no phase 5, as its ActGreen is 0"):
        exported(held(model, random_plan(model, np.random.default_rng(1))), tmp_path)


def test_average_greens_that_are_not_changed_give_back_the_same_file(tmp_path):
    model = imported(tmp_path)
    assert exported(held(model), tmp_path)[0].read_bytes() == (tmp_path / "UTDF.csv").read_bytes()
    later = held(model, model.stages.assign(offset_s=model.stages["offset_s"] + 7))
    path, notes = exported(later, tmp_path)
    assert "the longest greens stay" in notes
    assert "MaxGreen,1,10,41,,26,20,31,,26" in path.read_text(encoding="utf-8")
    again = combsig.import_model("utdf", path, actuated_greens=True)
    assert greens_of(again) == greens_of(later.model)


@pytest.mark.parametrize("greens", [AVERAGE, "2,62,,13,8,56,,13"])
def test_new_timings_keep_the_least_splits_that_the_averages_do_not(tmp_path, greens):
    result = combsig.solve(model := imported(tmp_path, greens))
    assert (model.stages["green_s"] < model.stages["min_green"]).any()
    notes, apart = round_trip(result, tmp_path / "UTDF.csv", tmp_path)
    assert notes.startswith("Retimed 1 of 1") and apart[1] <= 1
