from tests.calibration.conftest import *  # noqa: F403
