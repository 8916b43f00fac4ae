import shutil
from pathlib import Path

import pytest


@pytest.fixture
def scenario(tmp_path):
    """Copy the crossroads scenario, with other routes or additionals if given, and return its .sumocfg."""

    def make(routes=None, additional=None, options=""):
        folder = shutil.copytree(Path(__file__).parent / "crossroads", tmp_path / "scenario", dirs_exist_ok=True)
        if routes is not None:
            (folder / "crossroads.rou.xml").write_text(f"<routes>\n{routes}\n</routes>")
        add, config = folder / "crossroads.add.xml", folder / "crossroads.sumocfg"
        add.write_text(add.read_text().replace("</additional>", f"{additional or ''}</additional>"))
        config.write_text(config.read_text().replace("</input>", f"</input>{options}"))
        return config

    return make
