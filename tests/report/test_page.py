import pandas as pd

from combsig.report.page import Bullets, Facts, Headline, Headlines, Section, render_page, table_of


def test_every_kind_of_block_escapes_its_text():
    text = '"><b>'
    blocks = [text, Bullets([text], text), Facts([(text, text)]), Headlines([Headline(text, text, text)])]
    page = render_page(text, [Section(text, [*blocks, table_of(pd.DataFrame({text: [text]}), caption=text)], text)])
    assert text not in page
    assert page.count("&#34;&gt;&lt;b&gt;") == 15
