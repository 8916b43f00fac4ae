"""The samples were written by xlwt and odfpy."""

import os
import random
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest

from combsig import InputError
from combsig.io.tables import read_table

SAMPLES = Path(__file__).parent / "samples"


def with_contents(path, change):
    with zipfile.ZipFile(SAMPLES / "counts.ods") as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, change(source.read(name)) if name == "content.xml" else source.read(name))
    return path


@pytest.mark.parametrize(("name", "failed"), [("counts.xls", "#REF!"), ("counts.ods", "#ERROR")])
def test_cells_keep_their_rows_and_times_and_a_failed_formula_is_not_blank(name, failed):
    table = read_table(SAMPLES / name, expect=["link_id", "count"])[["link_id", "time", "count"]]
    assert table.T.to_dict("list") == {4: ["7", "07:15:00", "1.2340"], 5: ["é", "17:00:00", failed]}


def test_an_error_as_libreoffice_saves_it_is_not_blank(tmp_path):
    error = b'office:value-type="string" office:string-value="" calcext:value-type="error" table:formula='
    path = with_contents(tmp_path / "c.ods", lambda xml: xml.replace(b"table:formula=", error))
    assert read_table(path, expect=["link_id", "count"])["count"][5] == "#ERROR"


def test_damaged_workbooks_are_read_or_refused(tmp_path):
    for seed in range(int(os.environ.get("COMBSIG_FUZZ_SEEDS", 20))):
        draw = random.Random(seed)

        def damaged(data, draw=draw):
            at = draw.randrange(len(data))
            return data[:at] + draw.choice([draw.randbytes(2), b"", b"99"]) + data[at + draw.choice([2, 2, 200]) :]

        (tmp_path / "c.xls").write_bytes(damaged((SAMPLES / "counts.xls").read_bytes()))
        for path in (tmp_path / "c.xls", with_contents(tmp_path / "c.ods", damaged)):
            with suppress(InputError):
                assert read_table(path).attrs["file"] == path.name
