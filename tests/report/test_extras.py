import dataclasses

import pandas as pd

from combsig.report import extras
from combsig.report.page import Section


def test_an_extra_table_gets_its_own_section_or_a_plain_one(town_result, monkeypatch):
    tables = {name: pd.DataFrame({"hours": [1.25]}) for name in ("own", "hidden", "plain_table")}
    monkeypatch.setattr(extras, "SECTIONS", {"own": lambda _: Section("Its own", []), "hidden": None})
    sections = extras.extra_sections(dataclasses.replace(town_result, extras=tables))
    assert [section.title for section in sections] == ["Its own", "Plain table"]
