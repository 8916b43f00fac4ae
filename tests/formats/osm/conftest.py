import pytest

from tests.formats.osm.sketch import Sketch


@pytest.fixture
def sketch(tmp_path):
    return Sketch(tmp_path)
