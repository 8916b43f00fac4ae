"""Finding out whether a model will run, without running it."""

from pathlib import Path

from combsig.io.manifests import read_manifest
from combsig.io.model_folder import read_model
from combsig.model.faults import Fault, InputError
from combsig.model.model import Model
from combsig.network.reach import check_routes


def check_model(path: str | Path) -> Model:
    """Read a model folder and see that every trip has a route. Only a fresh import may have no demand."""
    model = read_model(path)
    if len(model.demand):
        check_routes(model)
    elif "demand.csv" in (read_manifest(Path(path)) or ["demand.csv"]):
        fix = f"Add one, with the columns origin, destination and trips, or run `combsig demand {path}`."
        raise InputError(Fault("There is no demand.csv", fix, str(path)))
    return model
