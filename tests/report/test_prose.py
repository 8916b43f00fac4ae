import pytest

from combsig.report.page import Folded, Section, note_blocks, render_page
from combsig.report.prose import for_a_client


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Traffic keeps right (US); --driving-side changes that.", "Traffic keeps right (US)."),
        (
            "Offsets were assumed at 2 signals (4, 5_b). Give offset_s in stages.csv.",
            "Offsets were assumed at 2 signals.",
        ),
        ("The roads lock. `combsig simulate` shows where. Take care.", "The roads lock. Take care."),
        ("It is slow. Try --gap 1e-6 instead.", "It is slow."),
        ("It is drained. At min_green it carries 0 veh/h.", None),
        ("It drains 2 links (5th Street, O`Donnell Street); so take care", None),
    ],
)
def test_advice_and_ids_go_but_findings_and_names_stay(text, said):
    assert for_a_client(text) == (said or text)


def test_a_note_on_a_file_is_folded_but_a_warning_never_is():
    notes = ["links.csv: fftime is length / speed.", "Warning: turns.csv: green_time is unused.", "Zones are made up."]
    blocks, technical = note_blocks(notes)
    shown, folded = render_page("", [Section("", [*blocks, Folded(technical)])]).split('<details class="folded">')
    assert "green_time is unused" in shown and "Zones are made up" in shown
    assert "fftime" in folded and "fftime" not in shown
