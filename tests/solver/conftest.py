import pytest

import combsig


@pytest.fixture(scope="session")
def paper():
    return combsig.read_example("paper")


@pytest.fixture(scope="session")
def town():
    return combsig.read_example("town")
