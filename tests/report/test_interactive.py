import pytest

import combsig
from combsig.report.interactive import background_at


@pytest.mark.parametrize(
    "url", ["tiles", "https://tiles.example/map.png", "https://a b/{z}/{x}/{y}", "file:///{z}/{x}/{y}"]
)
def test_a_background_must_be_a_tile_address(url):
    with pytest.raises(combsig.InputError, match="tile server"):
        background_at(url)
