import pytest

import combsig
from tests.maps.looking import HOSTILE


@pytest.fixture(scope="session")
def base():
    model = combsig.read_example("paper")
    return combsig.solve(model.replace(links=model.links.assign(name=HOSTILE), nodes=model.nodes.assign(name=HOSTILE)))
