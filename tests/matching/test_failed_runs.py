"""Saying where runs fail, and leaving those parts behind."""

import re

import numpy as np
import pytest

import likecal as lc
from likecal.matching.failures import failure_checks, where_failed
from tests.matching.toys import problem

NAMES = ("a", "b", "c")


def test_later_waves_avoid_where_runs_fail():
    failing = problem(lambda x: None if x["a"] > 0.8 else {"y": x["b"]}, y=lc.Normal(0.5, 0.03))
    region = lc.history_match(failing, waves=3, matches=1000)
    assert region.waves["failed"][1] >= 11
    assert region.waves["failed"][3] <= 5
    assert region.contains({"a": [0.79, 0.9], "b": [0.5, 0.5]}).tolist() == [True, False]
    assert float(re.search(r"runs failed, mostly where a > ([\d.]+)\. ", region.warnings[0])[1]) == pytest.approx(
        0.8, abs=0.02
    )


def test_failures_at_random_rule_nothing_out_but_a_failing_patch_is_cut():
    rng = np.random.default_rng(0)
    assert not any(failure_checks(rng.random((100, 4)), rng.random(100) < 0.3) for _ in range(10))
    x, new = rng.random((300, 2)), rng.random((5000, 2))
    (check, *_), radius = failure_checks(x, np.hypot(*(x - 0.5).T) < 0.25), np.hypot(*(new - 0.5).T)
    assert check.holds(new)[radius > 0.25].mean() > 0.99
    assert check.holds(new)[radius < 0.25].mean() < 0.5


@pytest.mark.parametrize(
    ("chance", "words"),
    [
        (lambda a, b: 0.4 * b, "more often as b rises"),
        (lambda a, b: 0.6 - 0.4 * a, "more often as a falls"),
        (lambda a, b: b < 0.2, "mostly where b < 0.2"),
        (lambda a, b: abs(a - 0.5) < 0.1, "all with a from 0.4"),
        (lambda a, b: (a > 0.7) & (b > 0.7), " and b from 0.7"),
    ],
)
def test_the_input_behind_the_failures_is_named(chance, words):
    rng = np.random.default_rng(0)
    x = rng.random((600, 3))
    assert words in where_failed(NAMES, x, rng.random(600) < chance(x[:, 0], x[:, 1]))


@pytest.mark.parametrize("replicates", [1, 5])
def test_failures_at_random_are_seldom_laid_to_an_input(replicates):
    """The rank-sum test's level is 1%, so 3 in 300 are expected, with an sd of 1.7."""
    rng = np.random.default_rng(1)
    designs = [(rng.random((150, 3)), rng.random(150) < 0.25) for _ in range(300)]
    said = [where_failed(NAMES, x.repeat(replicates, 0), failed.repeat(replicates)) for x, failed in designs]
    assert sum(words != "with no one input to blame" for words in said) <= 9
