from combsig.report.run import report_page, summary_html


def test_a_notebook_shows_the_verdict_and_the_headlines(awkward_result):
    html = summary_html(awkward_result)
    assert "Not converged" in html
    assert f"{awkward_result.summary['trips_assigned']:,.0f}" in html
    assert "&lt;/script&gt;" in html
    assert "script>" not in html


def test_the_page_has_its_tables_of_links_junctions_and_signals(crossroads):
    assert report_page(crossroads()).count('<div class="table"') == 3
