import subprocess
import sys
from pathlib import Path

STORED = Path(__file__).parents[1] / "stored" / "1" / "results"


def test_writing_without_maps_loads_nothing_that_draws(tmp_path):
    code = "import sys, combsig; combsig.read_results(sys.argv[1]).write(sys.argv[2], maps=False); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, STORED, tmp_path / "out"], text=True).split()
    assert (tmp_path / "out" / "results.gpkg").exists()
    assert not {"matplotlib", "bokeh"} & set(loaded)
