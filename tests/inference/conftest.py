import pytest

import likecal as lc
from tests.inference import grid


@pytest.fixture(scope="session")
def posterior():
    return lc.calibrate(grid.problem(), budget=1500, seed=1, basis="runs")
