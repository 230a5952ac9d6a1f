from tests.inference.conftest import *  # noqa: F403
