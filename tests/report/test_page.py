import dataclasses

import pandas as pd
import pytest

import combsig
from combsig.report import extras
from combsig.report.live_map import background_at
from combsig.report.page import Bullets, Facts, Headline, Headlines, Section, render_page, table_of
from combsig.report.run import summary_html


def test_every_kind_of_block_escapes_its_text():
    text = '"><b>'
    blocks = [text, Bullets([text], text), Facts([(text, text)]), Headlines([Headline(text, text, text)])]
    page = render_page(text, [Section(text, [*blocks, table_of(pd.DataFrame({text: [text]}), caption=text)], text)])
    assert text not in page
    assert page.count("&#34;&gt;&lt;b&gt;") == 15


def test_an_extra_table_gets_its_own_section_or_a_plain_one(town_result, monkeypatch):
    tables = {name: pd.DataFrame({"hours": [1.25]}) for name in ("own", "hidden", "plain_table")}
    monkeypatch.setattr(extras, "SECTIONS", {"own": lambda _: Section("Its own", []), "hidden": None})
    sections = extras.extra_sections(dataclasses.replace(town_result, extras=tables))
    assert [section.title for section in sections] == ["Its own", "Plain table"]


def test_a_notebook_shows_the_verdict_and_the_headlines(awkward_result):
    html = summary_html(awkward_result)
    assert "Not converged" in html
    assert f"{awkward_result.summary['trips_assigned']:,.0f}" in html
    assert "&lt;/script&gt;" in html
    assert "script>" not in html


@pytest.mark.parametrize(
    "url", ["tiles", "https://tiles.example/map.png", "https://a b/{z}/{x}/{y}", "file:///{z}/{x}/{y}"]
)
def test_a_background_must_be_a_tile_address(url):
    with pytest.raises(combsig.InputError, match="tile server"):
        background_at(url)
