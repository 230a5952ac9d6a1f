"""Finding matches where the region's own points seldom give any."""

import numpy as np
import pandas as pd
import pytest

import likecal as lc
from likecal.matching.training import searched, training_set
from tests.matching.toys import problem

NAMES = [f"x{axis}" for axis in range(3)]
OPTIONS = {"points": 20, "matches": 1000, "seed": 1}


def rough(x):
    """Ripples that are too fine to emulate keep the region wide. They fade towards the points that match."""
    x = np.array([x[name] for name in NAMES]) - 0.4
    return {"y": (x + 0.5 * np.roll(x, 1, 0) ** 2 + 0.3 * np.linalg.norm(x, axis=0) * np.sin(300 * x[::-1])).T}


ROUGH = problem(rough, dict.fromkeys(NAMES, (0, 1)), y=lc.Normal(np.zeros(3), 0.001))


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    store = tmp_path_factory.mktemp("search")
    lc.history_match(ROUGH, waves=4, store=store, **OPTIONS)
    return lc.history_match(ROUGH, waves=6, store=store, **OPTIONS)


def test_a_search_comes_closer_than_the_regions_own_points_and_stays_inside(region):
    marks, runs = searched(region._record.history), region.runs
    *early, fourth, fifth, sixth = np.bincount(region._record.history.batch_of, marks)
    assert early == [0, 0, 0]
    assert 0 < fourth <= 4 < fifth <= 8 < sixth <= 12
    last = region._record.history.batch_of == 5
    assert runs["implausibility"][last & marks].median() < 0.5 * runs["implausibility"][last & ~marks].median()
    assert region._record.nest.space_after(len(region.waves) - 1).holds(region._record.history.cube[last]).all()


def test_its_points_validate_no_emulator(region):
    record = region._record
    training = training_set(
        record.nest.space_after(0), record.history, np.zeros((region.runs_used, 3)), np.random.default_rng(0)
    )
    marks = searched(record.history)[training.runs.first]
    assert not marks[: training.focus].any()
    assert marks[training.focus : training.local].sum() == region.waves["searched"].sum()


def test_a_resumed_search_equals_an_unbroken_one(region):
    unbroken = lc.history_match(ROUGH, waves=5, **OPTIONS).runs
    pd.testing.assert_frame_equal(unbroken, region.runs[: len(unbroken)], check_exact=True)


def test_there_is_no_search_while_matches_are_common():
    assert lc.history_match(problem(), waves=4, points=20, matches=1000).waves["searched"].tolist() == [0] * 4
