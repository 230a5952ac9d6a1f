"""The Starsim study's daily results meet its dated tables. It needs the `starsim` extra."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import likecal as lc

STUDY = Path(__file__).parents[2] / "case_studies" / "starsim_sir"


def test_a_runs_likelihood_is_that_of_its_dates_and_weeks():
    pytest.importorskip("starsim")
    problem = lc.read_study(STUDY)
    run = problem.simulator({"beta": 0.055, "days_infectious": 7, "first_cases": 8}, np.random.default_rng(0))
    surveys, weeks = (
        pd.read_csv(STUDY / f"{name}.csv", index_col=0, parse_dates=True) for name in ("surveys", "weekly_cases")
    )
    infected, cases = run["prevalence"][0][surveys.index], run["incidence"][0].resample("W").sum()[weeks.index]
    expected = stats.betabinom.logpmf(surveys["positive"], 200, 1 + infected, 2001 - infected).sum()
    expected += stats.nbinom.logpmf(weeks["cases"], 1 + cases, 2000 / 2500).sum()
    assert problem.log_likelihood(run) == pytest.approx(expected)
