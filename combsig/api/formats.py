"""Models from other programs' files, and back."""

from importlib import import_module
from pathlib import Path
from typing import Any

from combsig.errors import Fault, InputError
from combsig.model.model import Model
from combsig.results.result import Result
from combsig.wording import either

# Each is loaded when it is asked for, since some need an extra.
IMPORTERS = {
    "osm": ("combsig.formats.osm.read", "read_osm"),
    "sumo": ("combsig.formats.sumo.read", "read_sumo"),
    "tntp": ("combsig.formats.tntp.read", "read_tntp"),
    "gis": ("combsig.formats.gis.read", "read_gis"),
    "gmns": ("combsig.formats.gmns.read", "read_gmns"),
    "utdf": ("combsig.formats.utdf.read", "read_utdf"),
}


def import_model(format: str, source: str | Path, **options: Any) -> Model:
    """Read another program's files as a model. `model.settings.notes` says what was assumed and left out.

    The formats and their keyword options are those of `combsig import`, as in
    `import_model("tntp", "Chicago-Sketch", toll_weight=0.02, distance_weight=0.04)`.
    """
    if format not in IMPORTERS:
        raise InputError(Fault(f"There is no format {format!r}", f"Use {either(IMPORTERS)}."))
    module, function = IMPORTERS[format]
    model: Model = getattr(import_module(module), function)(source, **options)
    return model


def export_gmns(result: Result, folder: str | Path) -> None:
    """Write a result's model, with its greens as fixed-time plans, as a folder of GMNS tables."""
    from combsig.formats.gmns.write import write_gmns

    write_gmns(result, folder)


def export_sumo(result: Result, path: str | Path) -> list[str]:
    """Write a result's plan as an additional file for the SUMO network that its model came from. Gives notes."""
    from combsig.formats.sumo.write import write_programs

    return write_programs(result, Path(path))
