import geopandas as gpd
import pandas as pd
import pytest
import shapely

import combsig
from combsig.model.settings import Settings

ARMS = {"N": (0, 500), "E": (500, 0), "S": (0, -500), "W": (-500, 0)}


@pytest.fixture(scope="session")
def crossroads():
    """Solves a signal at node C with arms 500 m long. North-south has stage A, and east-west has stage B."""

    def solved(*, crs="EPSG:32631", side="right", signal=True, drawn=True):
        points = shapely.points([(500_000 + x, 6_650_000 + y) for x, y in [*ARMS.values(), (0, 0)]])
        nodes = gpd.GeoDataFrame({"node_id": [*ARMS, "C"]}, geometry=points, crs=crs and "EPSG:32631")
        nodes = nodes.to_crs(crs) if crs else nodes
        links = pd.DataFrame({"link_id": list("nesw"), "from_node": list(ARMS), "to_node": "C", "direction": 0})
        links = links.assign(capacity=1800, fftime=0.5, **({"stage": list("ABAB")} if signal else {}))
        demand = pd.DataFrame({"origin": list("WWEN"), "destination": list("ENWS"), "trips": [600, 200, 100, 400]})
        nodes = nodes if drawn else pd.DataFrame(nodes[["node_id"]])
        return combsig.solve(combsig.Model(links, nodes, demand, settings=Settings(driving_side=side)))

    return solved
